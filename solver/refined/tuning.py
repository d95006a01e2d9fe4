"""Every tuned constant of `refined`.

`python -m benchmarks.refit` fits them again, and `benchmarks.as_built` the two for flawed arrays.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # The model is never quite right, so log-likelihoods are divided by this.
    temperature: float = 1.65
    # Model error is common to all looks, so past five sources their weight grows as this power.
    growth_power: float = 0.75
    # What a look counts for on a moving ship, while its sensor's errors have not averaged out.
    moving_weight: float = 0.66
    # The model errs in more ways where the field has more directions, as at 9.4 GHz.
    rank_tempering_power: float = 0.9
    # What the model and the array's calibration miss, as a share of a field of eight directions.
    model_error_share: float = 0.005
    # An array's errors count this many times over, since the sources share them.
    shared_error_weight: float = 3.0
    # What a look of magnitudes counts for. A real number tells half as much as a complex one.
    magnitude_weight: float = 0.5
    # Of Student's law for a field's scale.
    degrees_of_freedom: float = 1.0
    # One source fills fewer directions than the mean of all sources does, so a Gaussian charges a
    # deep duct too much for its modes. This many directions' share of the charge is forgiven.
    forgiven_directions: float = 1.8
    # Of a field's covariance, what goes to the one field that a source's place predicts.
    coherent_share: float = 0.9
    # The chance that the air is too uneven for that prediction to mean anything.
    incoherent_chance: float = 0.2
    # Air that changes along the path acts like an error in range, of this share.
    range_blur: float = 0.045
    # How much the prediction counts beside the look's own weight; and with no range to go by.
    coherent_trust: float = 0.75
    unplaced_trust: float = 0.75
    # Turbulence moves a mean level by this much, and by this share of its depth in shadow.
    fading_db: float = 1.3
    shadow_error_share: float = 0.09
    # And by this much more among lobes that are too close together for the tables to follow.
    lobe_error_db: float = 3.0
    # An antenna's gain toward one source: its own error, and what its surroundings add.
    antenna_error_db: float = 1.8
    # What the levels of a source on plain antennas count for.
    level_weight: float = 0.8
    unranged_weight: float = 1.4  # in its place; the sum over ranges already forgives the model
    # Past three ranges, the weight of one source's levels grows as this power of their number.
    track_growth_power: float = 0.6
    # What a zone's covariance takes from each neighbour, and from that of a source anywhere.
    neighbour_share: float = 0.12
    anywhere_share: float = 0.05
    # That a source's path runs through other air than the rest.
    stray_odds: float = 0.02
    # Of the paper's kind of layer, beside the real sea's.
    paper_odds: float = 0.4
    # The radio tells of the mean air along its paths. At the ship the evaporation duct's height,
    # and a layer's, differ from that by these shares, rms.
    duct_change_share: float = 0.04
    layer_change_share: float = 0.06
    # A look is unexplained where it lies this many times further out than the air predicts.
    unexplained_ratio: float = 1.8
    # A change of air is declared at this log Bayes factor.
    change_evidence: float = 4.0
