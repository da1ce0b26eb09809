"""The page's arithmetic, run in the browser on reports whose answer is known."""

from tests.dashboard.browser import visit

SCRIPT = """async () => {
    const { Trace } = await import("./dashboard/data/trace.js");
    const { faultyStretches, reduce, timeColumns } = await import("./dashboard/chart/columns.js");
    const trace = new Trace(["frequency"], 1000, 0.02);
    for (let tag = 0; tag < 100_000; tag++) {
        const [time, valid] = [tag / 50, tag < 99_500 || tag >= 99_550];
        if (time >= 1995 && time < 1998) continue;
        const frequency = valid ? 50 + (tag === 99_401) : 99;
        trace.push({ time, frequency, valid, flags: valid ? [] : ["low_signal"] });
    }
    const columns = timeColumns(1987, 2000, 65, 0.02);
    const parts = [{ trace, start: trace.after(columns.from), end: trace.length }];
    const { mean, high } = reduce(parts, "frequency", columns, true);
    return {
        capacity: trace.time.length,
        highest: Math.max(...high.filter(Boolean)),
        broken: columns.times.filter((_, at) => mean[at] === null).map((t) => Math.round(t * 10)),
        stretches: faultyStretches(parts, 0.2).map(
            ({ from, to, reasons }) => [Math.round(from), Math.round(to), ...reasons],
        ),
    };
}"""


async def test_a_spike_survives_reduction_and_no_line_crosses_what_is_not_valid(stack, start_node):
    node = await start_node()
    found = await (await visit(stack, node.addresses["http"])).page.evaluate(SCRIPT)
    assert found == {
        "capacity": 1000,
        "highest": 51,
        "broken": [*range(19902, 19910, 2), *range(19952, 19980, 2)],
        "stretches": [[1990, 1991, "low signal"], [1995, 1998, "no data"]],
    }
