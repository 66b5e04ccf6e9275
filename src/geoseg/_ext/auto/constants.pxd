# The default model's constants. The string after each name is its value, which Cython writes into
# the C code as a literal. The numbers that define the network's inputs are not here, but in
# inputs.pyx and contrast.pyx, because a change to one of them needs new weights.
#
# A length is in units of the shortest side of a pixel, unless it is said to be in cells. The width
# of a mask is the side of a square, or of a cube, that has the mask's area or volume.
#
# docs/one-click.md describes the steps that the comments refer to. "The search" is its steps 1 and
# 2, which predict at each scale and vote, and "the winner" is the mask that wins that vote. "The
# solve" is step 4, which minimises the energy.
#
# The file has three parts. In parts 1 and 2, the crops' margins and the groups that are headed
# "Tuned" were chosen on the real cases of bench/accuracy.py. The other constants in those parts
# were chosen on synthetic images or for speed, and were checked on those cases. Part 3 holds minor
# thresholds and numerical safeguards.

cdef extern from * nogil:
    # ==== 1. Crops, the solve and the candidates ====

    # ---- The cells of a crop

    # A crop has this many cells along each side.
    const int SLICE_CELLS "64"
    const int VOLUME_CELLS "32"
    # A fine crop has this many. It is used for the user's box, for step 3 in a slice, and for a
    # correction in a volume. In each of those, the solve follows the prediction.
    const int FINE_SLICE_CELLS "96"
    const int FINE_VOLUME_CELLS "48"
    # No cell is shorter than this, because the network was never trained on shorter cells.
    const double MIN_CELL_LENGTH "0.3"
    # The longest side of a crop is at most about this many times its shortest.
    const double MAX_STRETCH "1.7"
    # The image is kept at several resolutions, as the levels of a pyramid. A crop is resampled from
    # the coarsest level that is at least this many times finer than the crop.
    const double MIN_OVERSAMPLING "2.0"
    # An intensity is clipped if it lies outside its channel's usual range by this many times that
    # range. The usual range runs from about the 1st percentile to the 99th.
    const double OUTLIER_SPREADS "10000.0"
    # A channel in which the object hardly shows may show other objects, as a second stain does. So
    # a channel is scaled down if the object's contrast in the clearest channel is over this many
    # times its contrast in that channel.
    const double STAIN_RATIO "3.0"

    # ---- The placing of crops
    #
    # A crop is placed around a box. Its margin is the ratio of the crop's side to the box's side.

    # The cells of the search's first crop have this length.
    const double FIRST_CELL_LENGTH "0.5"
    # Each crop of the search is this many times as wide as the one before.
    const double CROP_RATIO "1.5"
    # The search ends with the first crop that is this many times as wide as the image.
    const double LARGEST_CROP "1.1"
    # This margin is for the user's box, and for the bounding box of the markers.
    const double BOX_MARGIN "1.3"
    # This margin is for a mask whose extent is already known.
    const double FIT_MARGIN "1.35"
    # This margin is for a mask or an error that may reach further than it seems to. An error is the
    # region of the prior that a correction should change.
    const double WIDE_MARGIN "1.5"
    # This margin is for an error that the previous crop cut off.
    const double GROWN_MARGIN "2.2"
    # A correction zooms in on its error only if the cells become this many times finer.
    const double MIN_ZOOM "1.4"
    # The zoomed crop also holds this many of the previous crop's cells around the error.
    const int ZOOM_CELLS "3"
    # A correction moves or resizes its crop at most this many times.
    const int MAX_CROPS_PER_ERROR "3"
    # Up to this many markers in a volume are treated as separate clicks, and more as strokes.
    const int MAX_CLICKS "12"
    # In a volume, the network for slices sees this many planes through the object along each axis.
    const int PLANES_PER_AXIS "8"

    # ---- The forcing and the solve

    # The solve covers the predicted mask's bounding box, widened by this many cells on each side.
    const int BAND_CELLS "2"
    # Within that box, u may change only in a band around the predicted boundary. To find the band,
    # the network's probabilities are blurred by this many cells.
    const double BAND_BLUR "1.2"
    # A pixel is outside the band, and is pinned, if its blurred probability is this close to 0 or
    # to 1.
    const double BAND_LIMIT "0.01"
    # The means c₁ and c₂ are taken over a neighbourhood of about this many cells.
    const double MEAN_BLUR "2.5"
    # The means are estimated this many times, each time from the previous estimate.
    const int FIT_STEPS "3"
    # The fitting term's weight is FIT_WEIGHT times the squared contrast-to-noise ratio, but is at
    # most MAX_FIT_WEIGHT.
    const double FIT_WEIGHT "0.05"
    const double MAX_FIT_WEIGHT "16.0"
    # A hole in the mask is filled unless the network's log odds fall this low somewhere in it.
    const double HOLE_LOGIT "(-1.0)"
    # A box with more pixels or voxels than this is solved on larger cells, and then interpolated.
    const double MAX_SOLVED_PIXELS "4194304.0"
    const double MAX_SOLVED_VOXELS "524288.0"

    # ---- `grow` and the candidates

    # Each unit of `grow` adds this to the log odds.
    const double GROW_LOGIT "0.7"
    # `grow` also selects the candidate whose width is nearest to the winner's width times
    # exp(GROW_STEP × grow).
    const double GROW_STEP "0.45"
    # For a box, the second candidate is found with this added to `grow`, and the third with this
    # subtracted.
    const double BOX_CANDIDATE_GROW "3.0"
    # An enclosing object is sought from markers that lie outside the inner object's bounding box,
    # by this share of the box's side.
    const double OUTER_MARGIN "0.08"
    # Two predictions count as one candidate if their Dice score is above this.
    const double SIMILAR_DICE "0.75"
    # Two finished masks count as one candidate if their Dice score is above this.
    const double SAME_DICE "0.85"

    # ==== 2. Weights ====

    # ---- Tuned: the vote among the scales. A penalty is subtracted from the log of a weight.

    # An object's width is usually this share of the image's width.
    const double USUAL_SLICE_SIZE "0.28"
    const double USUAL_VOLUME_SIZE "0.2"
    # The penalty for any other width is a factor times log²(width / usual width). The first factor
    # is for a mask that is wider than usual, and the second for one that is narrower.
    const double LARGE_PENALTY "0.6"
    const double SMALL_PENALTY "0.13"
    # log(width / usual width) is kept above −MAX_LOG_SHORTFALL, so that a tiny object can still
    # win.
    const double MAX_LOG_SHORTFALL "2.5"
    # A mask's width is usually this share of its crop's width.
    const double USUAL_FILL "0.3"
    # The penalty for another share is this times log²(share / usual share).
    const double FILL_PENALTY "0.6"
    # A mask that covers more than this share of its crop's cells probably goes on beyond the crop.
    const double FULL_CROP "0.85"
    # A mask's width is usually this many times the span of the clicks in it, which is the longest
    # side of their bounding box.
    const double SPAN_RATIO "1.2"
    # The penalty for a wider mask is SPAN_PENALTY times log(width / (SPAN_RATIO × span)), where the
    # log is capped at MAX_LOG_SPAN_EXCESS.
    const double SPAN_PENALTY "1.5"
    const double MAX_LOG_SPAN_EXCESS "1.2"
    # Users tend to click in the middle of an object, so a marker there adds this to the log weight.
    const double CENTRALITY_WEIGHT "0.5"
    # This is the penalty for a mask that encloses a far smaller object that the network is sure of.
    const double ENCLOSING_PENALTY "1.5"
    # An object is far smaller if it is over this many times narrower.
    const double INNER_RATIO "5.0"
    # The penalty rises from 0 to its full value as the smaller object's expected Dice rises from
    # CLEAR_DICE to CLEAR_DICE + CLEAR_RANGE.
    const double CLEAR_DICE "0.87"
    const double CLEAR_RANGE "0.05"
    # The log weights are divided by this, as in a softmax. A lower value favours the best more.
    const double VOTE_TEMPERATURE "0.25"
    # A prediction is averaged with the winner if their Dice score is at least this.
    const double MIN_AGREEMENT "0.6"

    # ---- Tuned: the balance of the network against the image, the planes and the user's strokes

    # This weighs the network's term of the forcing against the length of the boundary.
    const double NETWORK_WEIGHT "3.0"
    # On a blurred edge, the boundary lies where the intensity is this share of the way from the
    # mean outside to the mean inside. That is a little outside the edge's middle, where people draw
    # it.
    const double EDGE_LEVEL "0.35"
    # A volume's log odds are averaged with those from a stack of planes along each axis. The
    # network for volumes has this weight in that average, and each stack has a weight of 1.
    const double VOLUME_WEIGHT "0.7"
    # The network for volumes makes real organs too small, so this is added to its log odds.
    const double VOLUME_BIAS "1.2"
    # This is added instead when a prior or several markers guide that network.
    const double GUIDED_VOLUME_BIAS "0.6"
    # A correction shifts the log odds in a ball around its stroke, by this much at the centre.
    const double BALL_LOGIT "5.0"
    # The ball's radius is the distance from the stroke to the prior's boundary, but is at most
    # about this share of the prior's width.
    const double BALL_WIDTHS "0.25"
    # A cell is part of an error if its probability differs from the prior by more than this.
    const double MIN_CHANGE "0.2"
    # A stroke is on another object if its distance from the prior is over this times the prior's
    # width.
    const double SEPARATE_WIDTHS "1.5"
    # A correction's first crop holds the part of the prior that is near the stroke. "Near" means
    # within this times the prior's width.
    const double NEAR_WIDTHS "3.0"
    # If a correction's expected Dice is below this, the object is sought again without the prior.
    const double DOUBTFUL_DICE "0.7"
    # A stroke is in the middle of a piece, and so may change the whole piece, if its depth reaches
    # this share of the piece's greatest depth. Depth is the distance from the piece's boundary.
    const double MIN_CENTRALITY "0.6"
    # A piece of the prior is a whole object if the search, with the stroke as its markers, finds a
    # mask whose Dice score against the piece is above this.
    const double WHOLE_DICE "0.8"

    # ==== 3. Minor thresholds and numerical safeguards ====

    # ---- Predictions

    # This length is added to each side of a fitted crop, so that a tiny box has some surroundings.
    const double CROP_PADDING "4.0"
    # Any boundary in a crop of one even intensity is a guess, so its expected Dice is set to this.
    const double FEATURELESS_DICE "0.01"
    # Two positions that are within this many pixels count as equal. Otherwise rounding errors would
    # break ties, and a flipped image might not give the flipped mask.
    const double POSITION_TOLERANCE "1e-6"

    # ---- The vote and the candidates

    # A mask that covers over FULL_CROP of its crop is penalised more heavily. In the formula for
    # FILL_PENALTY, log(share / usual share) is multiplied by this before it is squared.
    const double FULL_CROP_FACTOR "2.0"
    # ENCLOSING_PENALTY also requires the smaller object to be found again in the next larger crop,
    # with a Dice score above CLEAR_DICE between its two masks. Masks of one object always differ a
    # little between crops, so this is added to that score before the comparison.
    const double AGREEMENT_ALLOWANCE "0.02"
    # A prediction with under this share of the winner's weight is not worth averaging with it.
    const double MIN_RELATIVE_WEIGHT "0.01"
    # Log odds are clipped to ± this in that average, so that no one prediction can dominate it.
    const float MAX_VOTE_LOGIT "6.0f"
    # This is added to a divisor that could be 0.
    const float DIVISOR_FLOOR "1e-6f"
    # This many enclosing objects are sought, each around the one before.
    const int ENCLOSING_OBJECTS "2"
    # `grow` selects the candidate of lowest cost, which is |log(width / wanted width)|. That cost
    # is multiplied by this for a candidate that goes past the wanted width.
    const double OVERSHOOT_FACTOR "2.0"
    # So that `grow` avoids doubtful candidates, the cost also has this times the amount by which a
    # candidate's expected Dice is below the winner's.
    const double GROW_DICE_COST "2.0"

    # ---- Planes through a volume

    # A plane is this many pixels thick. That is a little over 1, so that a plane that lies halfway
    # between two pixels still holds its marker.
    const double PLANE_THICKNESS "1.01"
    # Each plane gets one marker, at its deepest point in the mask. The depth is estimated by
    # blurring the mask by this many cells, because the result is highest far from the boundary.
    const double DEPTH_BLUR "2.0"
    # Each cell's depth is lowered by this times its index, so that no two cells tie.
    const float TIE_BREAK "1e-6f"
    # Log odds are clipped to ± this in the average, so that no one plane can dominate it.
    const float MAX_PLANE_LOGIT "5.0f"

    # ---- Corrections

    # The core of a stroke's ball is added or removed whatever the network says. The core has 0.6 of
    # the ball's radius, and this is the square of that share.
    const double CORE_RADIUS_SQUARED "0.36"
    # To enforce that, the log odds in the ball are at least CORE_SLOPE × (CORE_RADIUS_SQUARED − r²)
    # when a stroke adds, and at most minus that when it removes. Here r is the distance from the
    # centre as a share of the radius, so the expression is positive exactly in the core.
    const double CORE_SLOPE "4.0"
    # The solve may still undo a correction. To detect that, pixels are counted in a box that stands
    # for the core. From the ball's centre, the box reaches this share of the radius on each axis.
    const double CORE_BOX_REACH "0.4"
    # If under this share of that box agrees with the stroke, the prediction's own mask replaces the
    # solved one.
    const double MIN_CORE_SHARE "0.5"
    # Cells that are shorter than this many pixels show no more of the image's detail. So in the
    # test against MIN_ZOOM, a shorter cell counts as having this length.
    const double FINEST_USEFUL_STEP "0.7"
    # A correction takes the solved mask only at the pixels that are near its error. They are those
    # at which the error's mask, blurred by a cell or a pixel, whichever is larger, is above this.
    const float NEAR_ERROR_LEVEL "0.02f"

    # ---- The forcing and the solve

    # Even an image with no noise has rounding errors. So a local variance is raised by this share
    # of (c₁ − c₂)², and by this constant.
    const float RELATIVE_VARIANCE_FLOOR "1e-4f"
    const float VARIANCE_FLOOR "1e-12f"
    # Each pixel counts towards c₁ and c₂ by its probabilities of being inside and outside. Its log
    # odds are first multiplied by this, so that most pixels count towards one mean only.
    const float SIDE_SHARPNESS "3.0f"
    # Every pixel has at least this weight in c₁ and in c₂, so that both are defined everywhere.
    const float MIN_PIXEL_WEIGHT "1e-9f"
    # The fitting term is its weight times a similarity, which is clipped to the range from −1 to 1.
    # Before the clipping, the similarity rises by this much as the intensity goes from c₂ to c₁.
    # That is more than the range, so a pixel whose intensity is near either mean gets the full
    # weight. forcing.pyx has the formulas.
    const float FIT_SLOPE "3.0f"
    # The cells of a box that is too large grow by this factor until there are few enough of them.
    const double CELL_GROWTH "1.125"
    # A solution on such cells is blurred by this many cells before it is interpolated.
    const double SOLUTION_BLUR "0.6"
