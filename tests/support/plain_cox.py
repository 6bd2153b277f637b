"""Cox's model written out in full, one risk set at a time. It shares no code with the package."""

import cvxpy as cp
import numpy as np
import pandas as pd

import stochopt as so

STAGES = [1, 2, 3, 4]


def cohort(seed=0, size=120, effects=(0, 0.3, 0.1, 0.6), rounded=False):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"stage": rng.integers(1, 5, size), "age": rng.normal(60, 10, size)})
    table = table.assign(sex=rng.choice(["f", "m"], size), dose=rng.uniform(0, 4, size), weight=rng.uniform(1, 3, size))
    predictor = np.array(effects)[table.stage - 1] + 0.03 * (table.age - 60) + 0.3 * (table.dose - 2) ** 2 - 0.4
    life, end = rng.exponential(5 * np.exp(-predictor)), rng.uniform(0, 20, size)
    time = np.minimum(life, end)
    return table.assign(time=np.ceil(time) if rounded else time, died=life <= end, centre=rng.integers(0, 3, size))


def data_of(table, covariates=("age", "sex"), group="stage", **options):
    return so.SurvivalData.right_censored("time", "died", group, covariates=list(covariates), data=table, **options)


def design(table):
    """The columns of age, sex and stages 2 to 4."""
    return np.column_stack([table.age - 60, table.sex == "m", *(table.stage == each for each in STAGES[1:])]).astype(
        float
    )


def maximum(table, constraints=lambda b: [], penalty=lambda b: 0):
    """The coefficients and the maximum of Breslow's log partial likelihood, less a penalty."""
    b = cp.Variable(5)
    predictor = design(table) @ b
    time = table.time.to_numpy()
    terms = [predictor[i] - cp.log_sum_exp(predictor[time >= time[i]]) for i in np.flatnonzero(table.died)]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.hstack(terms)) - penalty(b)), constraints(b))
    problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, max_step_fraction=0.9)
    return b.value, problem.value


def standardised(table, coefficients, times, weights=None):
    """Each stage's standardised S by Breslow's estimate, stages by times."""
    weights = np.ones(len(table)) if weights is None else weights
    time, died = table.time.to_numpy(), table.died.to_numpy()
    risks = weights * np.exp(design(table) @ coefficients)
    jumps = weights * died / np.array([risks[time >= each].sum() for each in time])
    baseline = np.array([jumps[time <= each].sum() for each in times])
    in_each = [np.exp(design(table.assign(stage=stage)) @ coefficients) for stage in STAGES]
    return np.array([weights @ np.exp(-np.outer(own, baseline)) / weights.sum() for own in in_each])
