"""The odd-numbered families of a list that was drawn up before any solver ran."""

from . import curves, large, likelihoods

FAMILIES = (
    curves.oral_dose,
    curves.yield_curve,
    curves.radial_velocity,
    curves.raman_bands,
    curves.fish_growth,
    curves.outbreak,
    curves.variogram,
    curves.inverse_kinematics,
    curves.reaction_rate,
    curves.step_response,
    curves.ground_state,
    likelihoods.tobit,
    likelihoods.factor_analysis,
    likelihoods.weibull_survival,
    likelihoods.annual_floods,
    likelihoods.house_prices,
    large.denoising,
    large.softmax_classifier,
    large.predictive_control,
    large.radiotherapy,
)
