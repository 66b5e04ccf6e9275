"""Training of the default model's two networks, on synthetic scenes alone.

The modules form a pipeline, in this order:

1. `fields` and `shapes` draw random noise and random shapes.
2. `painting` paints one object, `backgrounds` paints what lies around objects, and `arrangements`
   lays out a whole painting with both.
3. `imaging` degrades a painting as an instrument would, and `scenes` pairs the result with the
   masks of its objects.
4. `user` simulates the prompts for one object. `tasks` holds them, and `crops` samples the part of
   the scene that the network sees.
5. `batches` turns tasks into tensors, on which `train` fits the `network` with `muon`.

Every array has three spatial axes (plane, row, column), and a slice has one plane. Most numbers in
steps 1 to 4 are the ranges and probabilities of random draws, and stand beside the draw that they
govern. All draws come from one generator, so adding, removing or reordering one changes every later
scene of that seed.
"""
