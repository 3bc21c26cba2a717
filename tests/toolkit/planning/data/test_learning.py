"""Models as scikit-learn fits them, read out in the data's own terms."""

import csv

import numpy as np
import pytest
from sklearn import datasets
from sklearn.linear_model import Lasso, LogisticRegression, Ridge
from sklearn.metrics import log_loss
from sklearn.preprocessing import StandardScaler

import tickmesh
from support import cli
from tickmesh import InputError

RING = {"kind": "ring", "nodes": 5}
FREE = {"intercept": True, "penalize_intercept": False}
IRIS, DIABETES = datasets.load_iris(), datasets.load_diabetes(scaled=False)
SPECIES = IRIS.target_names[IRIS.target]
HELD = np.arange(150) % 4 == 0


def fit(kind, rule=None, **keys):
    algorithm = {"name": rule} if rule else {}
    result = tickmesh.simulate({"graph": RING, "objective": {"kind": kind} | keys, "algorithm": algorithm})
    assert result.status == "optimal"
    return result


def weights(model):
    return np.column_stack([np.atleast_2d(model.coef_), model.intercept_]).ravel()


def classifier(l2, rows):
    return LogisticRegression(C=1 / (l2 * rows), solver="newton-cg", tol=1e-12, max_iter=1000)


def table(path, names, features, targets):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([names, *([*row, y] for row, y in zip(features, targets, strict=True))])
    return str(path)


@pytest.mark.parametrize(
    ("keys", "model"),
    [({"l2": 0.5}, Ridge(0.5 * 442)), ({"l1": 20}, Lasso(20, tol=1e-14, max_iter=10**5))],
    ids=["ridge", "lasso"],
)
def test_a_free_intercept_matches_scikit_learn_on_raw_data(keys, model):
    result = fit("least-squares", features=DIABETES.data, targets=DIABETES.target, **FREE, **keys)
    model.fit(DIABETES.data, DIABETES.target)
    assert np.abs(result.x - weights(model)).max() < 1e-6
    squares = np.square(model.predict(DIABETES.data) - DIABETES.target).mean()
    penalty = (
        keys.get("l2", 0) * model.coef_ @ model.coef_ / 2 + keys.get("l1", 0) * np.abs(model.coef_).sum()
    )
    assert result.cost == result.history.cost[-1] == pytest.approx(squares / 2 + penalty, rel=1e-8)
    assert result.scores == {"training": {"rows": 442, "rmse": pytest.approx(squares**0.5)}}


def test_so_does_that_of_a_logistic_regression():
    result = fit("logistic", features=IRIS.data, targets=IRIS.target // 2, l2=0.01, **FREE)
    assert np.abs(result.x - weights(classifier(0.01, 150).fit(IRIS.data, IRIS.target // 2))).max() < 1e-6


def test_softmax_matches_scikit_learn_with_its_classes_in_sorted_order():
    labels = np.array([10, 2, -1])[IRIS.target]
    result = fit("softmax", features=IRIS.data, targets=labels, l2=0.01, **FREE)
    model = classifier(0.01, 150).fit(IRIS.data, labels)
    assert np.abs(result.x - weights(model)).max() < 1e-6
    loss = log_loss(labels, model.predict_proba(IRIS.data))
    assert result.cost == pytest.approx(loss + 0.005 * np.square(model.coef_).sum(), rel=1e-8)


def test_a_sparse_softmax_matches_cvxpy():
    import cvxpy as cp

    result = fit("softmax", features=IRIS.data, targets=IRIS.target, l1=0.02, l2=0.01)
    x = cp.Variable((3, 4))
    scores = IRIS.data @ x.T
    loss = cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(np.eye(3)[IRIS.target], scores))
    cp.Problem(cp.Minimize(loss / 150 + 0.005 * cp.sum_squares(x) + 0.02 * cp.sum(cp.abs(x)))).solve(
        cp.CLARABEL
    )
    assert np.abs(result.x - x.value.ravel()).max() < 1e-3


def test_coefficients_are_named_in_the_datas_own_units_and_scored_on_held_out_rows(tmp_path):
    names = [*IRIS.feature_names, "species"]
    files = {
        "file": table(tmp_path / "train.csv", names, IRIS.data[~HELD], SPECIES[~HELD]),
        # Columns are found by their names.
        "test_file": table(
            tmp_path / "test.csv", [*names[3::-1], names[4]], IRIS.data[HELD, ::-1], SPECIES[HELD]
        ),
    }
    result = fit("softmax", **files, l2=0.1, standardize=True, **FREE)
    scaler = StandardScaler().fit(IRIS.data[~HELD])
    model = classifier(0.1, (~HELD).sum()).fit(scaler.transform(IRIS.data[~HELD]), SPECIES[~HELD])
    assert result.variables[:5] == [f"setosa: {name}" for name in [*IRIS.feature_names, "intercept"]]
    own = np.array([result.coefficients[name] for name in result.variables]).reshape(3, 5)
    expected = model.decision_function(scaler.transform(IRIS.data))
    assert np.abs(IRIS.data @ own[:, :4].T + own[:, 4] - expected).max() < 1e-6
    for name, rows in (("training", ~HELD), ("test", HELD)):
        accuracy = model.score(scaler.transform(IRIS.data[rows]), SPECIES[rows])
        assert result.scores[name] == {"rows": rows.sum(), "accuracy": pytest.approx(accuracy)}
        assert accuracy < 1


def test_the_summary_the_report_and_the_exports_show_the_model(tmp_path):
    table(tmp_path / "line.csv", ["dose<b>", "response"], [[1], [2], [3], [4]], [3, 5, 7, 9])
    objective = 'kind = "least-squares", file = "line.csv", intercept = true, standardize = true'
    (tmp_path / "line.toml").write_text(f'graph = {{kind = "path", nodes = 2}}\nobjective = {{{objective}}}')
    summary = cli("simulate", "line.toml", "--out", "run", cwd=tmp_path).stdout
    lines = [line.split() for line in summary.splitlines()]
    assert ["dose<b>", "2"] in lines
    assert ["intercept", "1"] in lines
    assert "training RMSE" in summary
    cli("report", "run", "--export", "csv", cwd=tmp_path)
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert "<td>dose&lt;b&gt;</td><td>2</td>" in page
    assert '<div id="cost">' in page
    with (tmp_path / "run/coefficients.csv").open(encoding="utf-8") as file:
        exported = {row["feature"]: float(row["coefficient"]) for row in csv.DictReader(file)}
    assert exported == pytest.approx({"dose<b>": 2, "intercept": 1})


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("logistic", {}, 'has 3 classes.*"softmax"'),
        ("softmax", {"targets": np.linspace(0, 1, 150)}, "looks like a measure"),
        ("softmax", {"penalize_intercept": False}, "Set objective.intercept = true"),
        ("softmax", {"test_features": [[1, 2, 3, 4]], "test_targets": [7]}, "has the class '7'"),
        ("softmax", {"test_features": [[1, 2]], "test_targets": [1]}, "a row of 4 numbers"),
    ],
)
def test_bad_keys_are_refused(kind, keys, message):
    with pytest.raises(InputError, match=message):
        fit(kind, **{"features": IRIS.data, "targets": IRIS.target} | keys)
