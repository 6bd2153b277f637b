"""Series whose indexes differ are never matched by position in silence."""

import numpy as np
import pandas as pd
import pytest

import stochopt as so

Data = so.SurvivalData
TABLE = pd.DataFrame({"t": [1.0, 2, 3, 4], "e": [1, 0, 1, 1], "g": list("aabb"), "w": [1, 2, 3, 5]}, index=[3, 5, 6, 8])
CALLS = {
    "case weights": lambda other: Data.right_censored("t", "e", case_weights=other.w, data=TABLE),
    "group": lambda other: Data.right_censored("t", "e", other.g, data=TABLE),
    "crossed": lambda other: Data.right_censored("t", "e", ["g", other.e], data=TABLE),
    "frame of groups": lambda other: Data.right_censored("t", "e", other[["g", "e"]], data=TABLE),
    "covariate": lambda other: Data.right_censored("t", "e", covariates={"x": other.w}, data=TABLE),
    "after arrays": lambda other: Data.right_censored([1, 2, 3, 4], TABLE.e, covariates=other[["w"]]),
    "beside crossed": lambda other: Data.right_censored(
        [1, 2, 3, 4], [1] * 4, [np.ones(4), TABLE.g], covariates=other.w
    ),
    "dict": lambda other: Data.right_censored("t", "e", data={"t": TABLE.t, "e": other.e}),
    "intervals": lambda other: Data.interval_censored("t", other.t + 9, data=TABLE),
    "current status": lambda other: Data.current_status("t", "e", counts=other.w, data=TABLE),
    "size bias": lambda other: Data.size_biased("t", other.g, weight=np.sqrt, data=TABLE),
    "means": lambda other: so.ordered_means("t", other.g, order=["b"], data=TABLE),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize(
    ("other", "difference"),
    [(TABLE[::-1], "the same index labels in different orders"), (TABLE.reset_index(), "different index labels")],
)
def test_another_index_draws_one_warning(call, other, difference):
    call(TABLE.set_axis(TABLE.index.astype("Int64")))
    with pytest.warns(so.StochoptWarning, match=f"{difference}.* matched by position") as caught:
        call(other)
    assert len(caught) == 1


def test_repeated_labels_in_another_order_draw_the_warning_and_go_by_position():
    table = TABLE.set_axis([0, 0, 1, 1])
    with pytest.warns(so.StochoptWarning, match="different orders: Column 't' and Column 'g'"):
        data = Data.right_censored("t", "e", table.g[::-1], data=table)
    assert data.to_frame().time.tolist() == [3, 4, 1, 2]


def test_arrays_have_no_index_to_differ():
    outcomes = np.array(list(zip(TABLE.e, TABLE.t)), dtype=[("censor", bool), ("t", float)])
    expected = Data.right_censored("t", "e", TABLE.g.to_numpy(), data=TABLE).to_frame()
    assert Data.from_sksurv(outcomes, TABLE.g).to_frame().equals(expected)
