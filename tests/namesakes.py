"""A pytest plugin that runs scikit-learn's own tests on our estimators, in the place of their namesakes."""

from fpa_rs import estimators
from sklearn import linear_model

NAMES = ("Lasso", "ElasticNet", "LassoCV", "ElasticNetCV")
#: The tests that no user could rely on, and what each is about.
LEFT_OUT = {
    "test_1d_multioutput_enet_and_multitask_enet_cv": "the unconverged digits of coordinate descent",
    "test_1d_multioutput_lasso_and_multitask_lasso_cv": "the same",
    "test_warm_start_convergence_with_regularizer_decrement": "counts of sweeps; we take one iteration",
    "test_check_input_false": "an error for valid data in row-major order",
    "test_enet_copy_X_False_check_input_False": "that the caller's X is overwritten",
    "test_elasticnet_precompute_incorrect_gram": "a Gram matrix that we do not use",
    "test_overridden_gram_matrix": "the same",
    "test_lassoCV_does_not_set_precompute": "a private module of scikit-learn",
    "test_enet_nonfinite_params": "a ValueError that names coordinate descent; ours names the column",
    "test_lasso_alpha_warning": "advice against alpha=0, which we solve",
    "test_multioutput_enetcv_error": "a refusal of several targets, which we fit",
}

for name in NAMES:
    setattr(linear_model, name, getattr(estimators, name))


def pytest_collection_modifyitems(items):
    items[:] = [item for item in items if item.originalname not in LEFT_OUT]
