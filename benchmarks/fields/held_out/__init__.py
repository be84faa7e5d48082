"""The even-numbered families. Do not read or trace them while you work on the solver."""

from . import curves, large, likelihoods

FAMILIES = (
    curves.intravenous_bolus,
    curves.volatility_smile,
    curves.galaxy_profile,
    curves.thermal_spectrum,
    curves.beacon_ranges,
    curves.vapour_pressure,
    curves.seasonal_smoothing,
    curves.rating_curve,
    likelihoods.travel_mode,
    likelihoods.site_occupancy,
    likelihoods.detection_threshold,
    likelihoods.hospital_visits,
    likelihoods.kriging,
    likelihoods.cox_regression,
    likelihoods.state_tomography,
    likelihoods.credit_margin,
    large.deconvolution,
    large.item_response,
    large.hanging_cable,
    large.data_assimilation,
)
