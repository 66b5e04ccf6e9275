# This builds against the geoseg that $(PYTHON) has installed. The program itself needs no Python.
# RUN may name a command, such as valgrind, to run the program under.
PYTHON ?= python3
INCLUDE := $(shell $(PYTHON) -c "import geoseg; print(geoseg.get_include())")
LIBRARY := $(shell $(PYTHON) -c "import geoseg; print(geoseg.get_library_dir())")

.PHONY: check clean

check: segment
	$(RUN) ./segment > mask.txt
	$(PYTHON) check.py mask.txt

segment: segment.c
	$(CC) -Wall -Werror -I"$(INCLUDE)" $< -L"$(LIBRARY)" -Wl,-rpath,"$(LIBRARY)" -lgeoseg -o $@

clean:
	rm -f segment mask.txt
