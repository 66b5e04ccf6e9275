# The default model's constants. Each is written as its value in C, which the compiler folds in.
# A length is in the spacing's unit, in which the least side of a pixel is 1.
#
# The margins and the last two groups were chosen on the real cases of bench/accuracy.py. The others
# were chosen on synthetic images or for speed, and were checked on those cases.

cdef extern from * nogil:
    # These give the cells of a crop.
    const int SLICE_CELLS "64"
    const int VOLUME_CELLS "32"
    const int FINE_SLICE_CELLS "96"  # A fine crop is for the last prediction, which is solved.
    const int FINE_VOLUME_CELLS "48"
    const double LEAST_STEP "0.3"  # No cell is shorter than this, as in training.
    const double MOST_STRETCH "1.7"  # Nor is one side of a crop longer than this times another.
    const double MIN_CELLS_PER_CELL "2.0"  # A cell is read from a level that is this much finer.
    const double OUTLIER_SPREADS "10000.0"  # Values are clipped this far from the usual ones.
    const double STAIN_RATIO "3.0"  # A channel that shows the object this much less well is faded.

    # These place the crops. A margin is a crop's side over that of the box that it holds.
    const double SMALLEST_STEP "0.5"  # This is the length of a cell in the search's first crop.
    const double CROP_RATIO "1.5"  # Each crop of the search is this much wider than the last.
    const double LARGEST_CROP "1.1"  # The search ends at this multiple of the image's side.
    const double BOX_MARGIN "1.3"  # This is for a box that the user gives, or round the markers.
    const double FIT_MARGIN "1.35"  # This is for a mask that is already known.
    const double WIDE_MARGIN "1.5"  # This is for a mask or an error that may reach further.
    const double GROWN_MARGIN "2.2"  # This is for an error that the last crop cut off.
    const double LEAST_ZOOM "1.4"  # An error gets a new crop if its cells would be this much finer.
    const int ZOOM_CELLS "3"  # That crop also holds this many of the old cells round the error.
    const int MOST_CROPS_PER_ERROR "3"
    const int MOST_CLICKS "12"  # More markers than this are taken to be strokes.
    const int PLANES_PER_AXIS "8"

    # These give the forcing and the solve.
    const int BAND_CELLS "2"  # The solve's box reaches this many cells beyond the predicted mask.
    const double BAND_BLUR "1.2"  # The predicted mask is blurred by this many cells, and a pixel
    const double BAND_LIMIT "0.01"  # is pinned where the result is this close to 0 or to 1.
    const double MEAN_BLUR "2.5"  # The means c₁ and c₂ are local to about this many cells.
    const int FIT_STEPS "3"
    const double FIT_WEIGHT "0.05"  # The fit's weight is this times the squared contrast to noise,
    const double MOST_FIT "16.0"  # up to this limit.
    const double HOLE_LOGIT "(-1.0)"  # A hole stays only if the network's log odds fall below this.
    const double MOST_SOLVED_PIXELS "4194304.0"  # A larger box is solved on cells, not on pixels.
    const double MOST_SOLVED_VOXELS "524288.0"

    # These give `grow` and the other candidates.
    const double GROW_LOGIT "0.7"  # A unit of `grow` adds this to the log odds,
    const double GROW_STEP "0.45"  # and this to the log of the width that is looked for.
    const double OTHER_GROW "3.0"  # A box's other candidates are grown and shrunk by this much.
    const double OUTER_MARGIN "0.08"  # An outer object is marked this share beyond the inner one.
    const double SIMILAR_DICE "0.75"  # Predictions that agree better than this are offered once.
    const double SAME_DICE "0.85"  # So are masks that agree better than this.

    # These weigh the candidates of the search. A penalty is subtracted from a log weight.
    const double USUAL_SLICE_SIZE "0.28"  # This is an object's usual width over the image's.
    const double USUAL_VOLUME_SIZE "0.2"
    const double LARGE_PENALTY "0.6"  # These multiply the squared log of a width over the usual.
    const double SMALL_PENALTY "0.13"
    const double MOST_SMALL "2.5"  # That log is cut off here, so that a tiny object can be found.
    const double USUAL_FILL "0.3"  # This is the usual width of a mask over that of its crop.
    const double FILL_PENALTY "0.6"
    const double FULL_CROP "0.85"  # That penalty is four times as large above this share of a crop.
    const double SPAN_RATIO "1.2"  # This is the usual width of a mask over the span of its clicks.
    const double SPAN_PENALTY "1.5"
    const double MOST_SPAN "1.2"
    const double CENTRALITY_WEIGHT "0.5"  # Users tend to click in the middle of an object.
    const double ENCLOSING_PENALTY "1.5"  # This is for a mask that holds a clear object,
    const double INNER_RATIO "5.0"  # which is this many times narrower,
    const double CLEAR_DICE "0.87"  # and whose expected Dice is above this,
    const double CLEAR_RANGE "0.05"  # in full when it is this far above.
    const double VOTE_TEMPERATURE "0.25"
    const double LEAST_AGREEMENT "0.6"  # A prediction with this Dice to the winner is averaged in.

    # These balance the network against the image, the planes and the user's marks.
    const double NETWORK_WEIGHT "3.0"  # This weighs the network's forcing against boundary length.
    const double EDGE_LEVEL "0.35"  # A blurred edge is cut this far from the outside's mean.
    const double VOLUME_WEIGHT "0.7"  # The network for volumes has this weight, and a plane has 1.
    const double VOLUME_BIAS "1.2"  # That network's masks of real organs are too small, so this is
    const double SMALLER_BIAS "0.6"  # added to its log odds, or this with a prior or many markers.
    const double BALL_LOGIT "5.0"  # A stroke adds this to the log odds, falling to 0 at the prior's
    const double BALL_WIDTHS "0.25"  # boundary, or at this share of the prior's width.
    const double LEAST_CHANGE "0.2"  # A cell is an error if its probability changes by this much.
    const double SEPARATE_WIDTHS "1.5"  # A stroke this far from the prior is on another object.
    const double NEAR_WIDTHS "3.0"  # A correction sees the prior up to this far from the stroke.
    const double DOUBTFUL_DICE "0.7"  # Below this expected Dice, the object is looked for afresh.
    const double LEAST_CENTRALITY "0.6"  # A stroke this central in a piece is about all of it.
    const double WHOLE_DICE "0.8"  # A piece that agrees this well with an object is that object.
