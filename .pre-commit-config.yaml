# `make hooks` installs these. They use the programs that `make lint` uses, so the two always agree.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: build/venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: build/venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi]
      - id: cython-lint
        name: cython-lint
        # cython-lint starts pycodestyle by name, so the environment must be on the PATH.
        entry: sh -c 'PATH="$PWD/build/venv/bin:$PATH" exec cython-lint "$@"' cython-lint
        language: system
        types: [cython]
