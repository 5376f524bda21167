"""Time series and functions of t are taken in with their true integral."""

import datetime

import numpy as np
import pytest

import entroflux as ef

REACH = ef.interval(20, (0, 1e4))
TIMES = 300.0 * np.arange(365 * 288)
RAIN = np.zeros(len(TIMES))
for shower in np.random.default_rng(0).choice(len(TIMES) - 4, 40, replace=False):
    RAIN[shower + 1 : shower + 3] = 1.0, 0.3
TOTAL = 300 * RAIN.sum()


def rain_taken_in(source, t_end=TIMES[-1], **options):
    report = ef.solve(ef.Transport(REACH, 1e-3, 0, {"left": 0}, source=source), t_end, **options).report
    assert not report.warnings
    return report.mass["source"] / 1e4


@pytest.mark.parametrize("hold", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"save_every": 86400},
        {"dt": 2e5},
        {"scheme": "implicit-godunov", "dt": 1e6},
        {"local_steps": True},
    ],
)
def test_a_year_of_rain(hold, options):
    assert rain_taken_in(ef.TimeSeries(TIMES, RAIN, hold), **options) == pytest.approx(TOTAL, rel=1e-10)


@pytest.mark.parametrize("hold", [False, True])
def test_a_series_inside_a_function(hold):
    rain, by_hour = ef.TimeSeries(TIMES, RAIN, hold), ef.TimeSeries(TIMES / 3600, RAIN, hold)
    assert rain_taken_in(lambda x, t: rain(t) * (x < 5e3)) == pytest.approx(TOTAL / 2, rel=1e-10)
    assert rain_taken_in(lambda t: by_hour((t - 77) / 3600)) == pytest.approx(TOTAL, rel=1e-9)
    assert rain_taken_in(ef.PointSource(1234, rain)) == pytest.approx(TOTAL / 1e4, rel=1e-10)


@pytest.mark.parametrize(
    "source",
    [
        lambda t: np.interp(t, TIMES, RAIN),
        lambda t: RAIN[np.minimum(np.asarray(t // 300, int), len(RAIN) - 1)],
        lambda x, t: np.interp(t, TIMES, RAIN) * (x >= 0),
    ],
)
def test_a_plain_function_of_a_long_record(source):
    assert rain_taken_in(source) == pytest.approx(TOTAL, rel=2e-3)


@pytest.mark.parametrize("takes_arrays", [True, False])
def test_showers_as_short_as_the_first_samples(takes_arrays):
    times, rain = TIMES[:8640], np.zeros(8640)
    for start in np.random.default_rng(5).choice(800, 10, replace=False) * 10 + 5:
        rain[start : start + 2] = 1
    share = rain_taken_in(lambda t: np.interp(t if takes_arrays else float(t), times, rain), times[-1]) / 6000
    assert share == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("options", [{}, {"dt": 0.2}, {"scheme": "implicit-godunov"}])
def test_a_pulse_in_a_coefficient(options):
    gate, line = ef.TimeSeries([0, 0.503, 0.506, 1], [0, 100, 0, 0], hold=True), ef.interval(20, (0, 10))
    for problem in (
        ef.Transport(line, gate, 0, {"left": 1}),
        ef.ConservationLaw(line, lambda u, t: gate(t) * u, 0, {"left": 1}),
    ):
        assert ef.solve(problem, 0.6, **options).integral() == pytest.approx(0.3)
    mode = ef.Transport(line, 0, lambda x: np.cos(np.pi * x / 10), diffusion=gate)
    assert ef.solve(mode, 0.6, **options).u[0] / np.cos(np.pi / 40) == pytest.approx(
        np.exp(-0.003 * np.pi**2), abs=1e-3
    )


def test_a_record_that_cannot_be_sampled_warns():
    with pytest.warns(UserWarning, match="TimeSeries"):
        ef.solve(ef.Transport(REACH, 1e-3, 0, 0, source=lambda t: 1.0 * (t % 86400 < 3)), TIMES[-1])


@pytest.mark.parametrize("hold", [False, True])
@pytest.mark.parametrize("options", [{}, {"dt": 37.0}, {"scheme": "implicit-godunov", "dt": 900.0}])
@pytest.mark.parametrize("condition", ["influx", "value", "Neumann"])
def test_a_series_on_the_boundary(condition, options, hold):
    times = np.cumsum(np.random.default_rng(1).uniform(5, 60, 100))
    values = np.r_[0, np.random.default_rng(2).uniform(0, 1, 98), 0]
    total = values[:-1] @ np.diff(times) if hold else np.trapezoid(values, times)
    series = ef.TimeSeries(times, values, hold)
    problem = {
        "influx": ef.Transport(REACH, 1, 0, {"left": ef.Influx(series)}),
        "value": ef.Transport(REACH, 1, 0, {"left": series}),
        "Neumann": ef.Transport(REACH, 0, 0, {"left": ef.Neumann(series)}, diffusion=50),
    }[condition]
    assert -ef.solve(problem, 4000, **options).report.boundary_flux["left"] == pytest.approx(total, rel=1e-11)


def test_a_resumed_run_has_the_same_bits(tmp_path):
    problem = ef.Transport(REACH, 1e-3, 0, {"left": 0}, source=ef.TimeSeries(TIMES, RAIN))
    ef.solve(problem, 1e7, checkpoint=tmp_path / "run")
    resumed = ef.solve(problem, 2e7, resume=tmp_path / "run")
    assert resumed.report.mass["source"] / 1e4 == pytest.approx(300 * RAIN[TIMES < 2e7].sum(), rel=1e-10)
    other = ef.Transport(REACH, 1e-3, 0, {"left": 0}, source=ef.TimeSeries(TIMES, np.roll(RAIN, 1)))
    with pytest.raises(ef.InputError, match="another problem"):
        ef.solve(other, 2e7, resume=tmp_path / "run")


def test_a_run_beyond_the_records_warns():
    level = ef.TimeSeries(np.arange(100), 2 + np.sin(np.arange(100)))  # in hours, by mistake
    with pytest.warns(UserWarning, match="units of time"):
        ef.solve(ef.Transport(REACH, 1, 0, {"left": level}), 3600)


def test_datetimes_count_in_seconds_from_the_first():
    start, zone = datetime.datetime(2024, 2, 28, 12), datetime.timezone(datetime.timedelta(hours=2))
    moments = [start + datetime.timedelta(days=2 * k) for k in range(3)]
    for times in (moments, np.array(moments, "datetime64[m]"), [m.replace(tzinfo=zone) for m in moments]):
        assert ef.TimeSeries(times, [1, 2, 4]).times.tolist() == [0, 172800, 345600]


def test_a_pandas_series():
    pd = pytest.importorskip("pandas")
    index = pd.date_range("2024-03-30", periods=20, freq="6h", tz="Europe/Paris")  # with a clock change
    assert rain_taken_in(pd.Series(np.arange(20.0), index), 19 * 21600) == pytest.approx(19**2 / 2 * 21600)
    assert rain_taken_in(pd.Series([0.0, 2.0], [0, 10]), 10) == pytest.approx(10)
    assert rain_taken_in(pd.Series(np.arange(20.0)), 10) == pytest.approx(95)  # one value for each cell


@pytest.mark.parametrize(
    ("times", "values", "text"),
    [
        ([0, 1], [1], "one value for each"),
        ([0, 2, 1], [1, 2, 3], "must increase"),
        ([0, 1], [1, np.nan], "Fill the gap"),
        (["noon", "night"], [1, 2], "numbers or datetimes"),
        ([], [], "one value for each"),
    ],
)
def test_bad_records_are_refused(times, values, text):
    with pytest.raises(ef.InputError, match=text):
        ef.TimeSeries(times, values)


FILES = {
    "plain": "0 1.5\n3600 2\n7200 0.25\n",
    "ISO": "time,level\n2024-02-29T23:00:00Z,1.5\n2024-03-01T00:00:00Z,2\n2024-03-01T01:00:00Z,0.25\n",
    "offsets": "2024-03-31 01:00+01:00,1.5\n2024-03-31 03:00+02:00,2\n2024-03-31 04:00+02:00,0.25\n",
    "German": "Pegel 7\n\nDatum;Zeit;Wert\n31.12.2023;23:00;1,5\n31.12.2023;24:00;2\n01.01.2024;01:00;0,25\n",
    "American": '"Date","Level"\r\n"1/13/2024 11:00 PM","1.5"\r\n"1/14/2024 12:00 AM","2"\r\n'
    '"1/14/2024 1:00 AM","0.25"\r\n',
    "month names": "05-Mar-2024 06:00\t1.5\n05-Mar-2024 07:00\t2\n05-Mar-2024 08:00\t0.25\n",
    "spaces": "# date time level\n"
    "2024/03/05 06:00:00   1.5\n2024/03/05 07:00:00   2\n2024/03/05 08:00:00  .25\n",
    "clock alone": "t,q\n0:00,1.5\n1:00,2\n2:00,0.25\nTotal,3.75\n",
    "newest first": "2024-01-01 02:00,0.25\n2024-01-01 01:00,2\n2024-01-01 00:00,1.5\n",
    "even steps decide": "01/02/2024 23:00,1.5\n02/02/2024 00:00,2\n02/02/2024 01:00,0.25\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", FILES)
def test_files_as_people_save_them(name, encoding, tmp_path):
    (path := tmp_path / "gauge.csv").write_bytes(FILES[name].encode(encoding))
    series = ef.read_series(path)
    assert (series.times.tolist(), series.values.tolist()) == ([0, 3600, 7200], [1.5, 2, 0.25])


def test_columns_by_name(tmp_path):
    rows = "".join(f"USGS\t0164\t2024-01-0{k} 00:00\tEST\t{k}0\tA\n" for k in (1, 2, 4))
    (path := tmp_path / "flow.txt").write_text(f"# notes\nagency\tsite\tdatetime\ttz\tflow\tcode\n{rows}")
    series = ef.read_series(path, ("datetime", "flow"), hold=True)
    assert (series.times.tolist(), series(86400 * 2.5)) == ([0, 86400, 3 * 86400], 20)
    with pytest.raises(ef.InputError, match="columns="):
        ef.read_series(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("01/02/2024,1\n01/03/2024,2\n01/04/2024,3\n", "day or with the month"),
        ("2024-01-01,1\n2024-01-02,\n2024-01-03,3\n", "Line 2 has nothing"),
        ("2024-01-01,1\n2024-01-02,-9999\n2024-01-03,3\n", "marks a gap"),
        ("2024-01-01,1\n2024-02-30,2\n2024-03-01,3\n", "Line 2 .* no date"),
        ("2024-01-01,1\n2024-01-02,2\n2024-01-02,3\n", "line 3 is not later"),
        ("2024-01-01,1\n2024-01-02,2\n2024-01-03,\n", "Line 3 has nothing"),
    ],
)
def test_doubtful_files_are_refused(text, message, tmp_path):
    (path := tmp_path / "gauge.csv").write_text(text)
    with pytest.raises(ef.InputError, match=message):
        ef.read_series(path)


DAY = 86400.0
DAYS = DAY * np.arange(61)
AIR = ef.TimeSeries(DAYS, np.random.default_rng(0).normal(-3, 4, len(DAYS)))


def pool(kind, source, cells=10):
    line = ef.interval(cells, (0, 100))
    return ef.Heat(line, 0, source=source) if kind == "heat" else ef.Transport(line, 0, 0, source=source)


@pytest.mark.parametrize("options", [{}, {"dt": 2.5 * DAY}])
@pytest.mark.parametrize("kind", ["heat", "transport"])
@pytest.mark.parametrize(
    "source",
    [
        lambda t: np.maximum(AIR(t), 0),
        lambda t: 1.0 * (AIR(t) > AIR.values.max() - 1),
        lambda t: AIR(t) ** 2,
        lambda t: np.exp(AIR(t - DAY / 3) / 3) * abs(AIR(t)),
    ],
)
def test_a_nonlinear_function_of_a_series(source, kind, options):
    exact = source((np.arange(3e6) + 0.5) * DAYS[-1] / 3e6).mean() * DAYS[-1]
    assert ef.solve(pool(kind, source), DAYS[-1], **options).u == pytest.approx(exact, rel=3e-3)


@pytest.mark.parametrize("options", [{}, {"dt": 600}])
@pytest.mark.parametrize("kind", ["heat", "transport"])
def test_a_storm_that_moves(kind, options):
    storm = ef.TimeSeries([0, 1000, 1060, 1e5], [0, 1, 0, 0], hold=True)
    sol = ef.solve(pool(kind, lambda x, t: storm(t - x / 0.1), 50), DAY, **options)
    assert sol.u == pytest.approx(60, rel=0.02)


@pytest.mark.filterwarnings("error")
def test_a_series_that_starts_late():
    pulse = ef.TimeSeries([0, 100, 101, 200], [0, 1, 0, 0], hold=True)
    assert ef.solve(pool("transport", lambda t: pulse(np.maximum(t - 3e5, 0))), 1e7).u == pytest.approx(
        1, 1e-6
    )
