"""How smooth and how quick the explorer is, timed inside a real browser at 1366 x 768.

Usage, from the project folder: python benchmarks/explorer.py [frames] [file] [served] [every]
                            or: python benchmarks/explorer.py ONE.html OTHER.html

frames  plays 1,000 people, with haze and chains of sight
file    writes the self-contained page, opens it from disk and moves its sliders
served  moves the sliders of `evaclib explore`
every   plays every setting of the page, and compares its end with the stored run

Given pages, such as those of two versions, it opens them by turns and moves their sliders.
"""

import statistics
import sys
import tempfile
import time
import types
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import browser

import evaclib as ev
from evaclib import view
from evaclib.project.explore import TITLE, topics_of, write_page
from evaclib.view.explorer.page import page_of

MOVES = 20
TURNS = 5
PLAYING = 4  # seconds

# Frames in which the room was drawn anew, and the seconds that they took.
COUNT_FRAMES = """seconds => new Promise(done => {
    const context = document.querySelector('.evaclib-current canvas').getContext('2d');
    const clear = context.clearRect, start = performance.now();
    let frames = 0, drawn = false;
    context.clearRect = (...box) => (drawn = true, clear.apply(context, box));
    const look = () => {
        frames += drawn;
        drawn = false;
        const passed = (performance.now() - start) / 1000;
        passed < seconds ? requestAnimationFrame(look) : done([frames, passed]);
    };
    look();
})"""
# The frames that playing at 4 times real time draws at 60 a second, however busy the machine is.
STEP_FRAMES = """async count => {
    const bar = document.querySelector('.evaclib-scrub input');
    bar.step = 'any';
    for (let frame = 0; frame < count; frame++) {
        bar.value = frame * 4 / 60;
        const draw = () => bar.dispatchEvent(new Event('input'));
        await new Promise(done => requestAnimationFrame(() => done(draw())));
    }
}"""
# Milliseconds from a slider's move until the new chart is painted, and until the room has its run.
MOVE = """async (handle, by) => {
    const frame = () => new Promise(requestAnimationFrame);
    const chart = () => document.querySelector('.evaclib-main .evaclib-current');
    const room = document.querySelector('.evaclib-room');
    const before = chart(), start = performance.now();
    handle.stepUp(by);
    handle.dispatchEvent(new Event('input'));
    do await frame(); while (chart() === before);
    await new Promise(done => setTimeout(done));  // this frame is painted before the next task
    const charted = performance.now() - start;
    const waiting = () => location.protocol === 'file:'
        ? room.ariaBusy === 'true' : room.classList.contains('evaclib-stale');
    while (waiting()) await frame();
    return [charted, performance.now() - start];
}"""
OPENED = """new MutationObserver((_, observer) => {
    if (!document.querySelector('.evaclib-room[aria-busy=false]')) return;
    observer.disconnect();
    requestAnimationFrame(() => setTimeout(() => window.opened = performance.now()));
}).observe(document, {subtree: true, attributes: true})"""


def thousand(count: int) -> ev.Scenario:
    room = ev.Room.rectangle(width=40, height=40, doors=[ev.Door(wall="right", center=20, width=2)])
    model = ev.SocialForce.ma2017(visibility=3)
    return ev.Scenario(model=model, room=room, crowd=ev.Crowd.random(count), max_time=25)


def cpu_clock(page):
    """Return a function that reads the page's CPU milliseconds: in script, and in all."""
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def read():
        metrics = session.send("Performance.getMetrics")["metrics"]
        seconds = {each["name"]: each["value"] for each in metrics}
        return 1000 * seconds["ScriptDuration"], 1000 * seconds["TaskDuration"]

    return read


def frames(page, folder: Path) -> None:
    runs = ev.sweep(thousand, {"count": [1000]}, replicates=1, progress=False)
    study = types.SimpleNamespace(name="benchmark", label="", figures=folder)
    topic = view.explorer(study, runs, thousand, x="count").topic
    (folder / "thousand.html").write_bytes(page_of({"Thousand": topic}, ""))
    app, cpu = browser.App(page, (folder / "thousand.html").as_uri()), cpu_clock(page)
    app.button("Play").click()
    count, seconds = page.evaluate(COUNT_FRAMES, PLAYING)
    app.seek(0)
    before = cpu()
    page.evaluate(STEP_FRAMES, 120)
    script, total = ((now - then) / 120 for now, then in zip(cpu(), before, strict=True))
    print(f"1,000 people: {count / seconds:.1f} frames a second (55 required)")
    print(f"  CPU a frame: {script:.1f} ms of script, {total:.1f} ms with layout and drawing")


def moves(app) -> list[list[float]]:
    """Return the milliseconds to the new chart and to the start of the replay, for each move."""
    times = []
    for move in range(MOVES):
        slider = app.slider(("Density", "Visibility")[move % 2])
        times.append(slider.evaluate(MOVE, 1 if move % 8 < 4 else -1))
        app.replayed()
    return times


def slide(app) -> None:
    cpu = cpu_clock(app.page)
    before = cpu()
    chart, room = zip(*moves(app), strict=True)
    for name, taken in (("chart (30 ms allowed)", chart), ("start of replay", room)):
        median, slowest = statistics.median(taken), max(taken)
        print(f"  slider to {name}: median {median:.0f} ms, slowest {slowest:.0f} ms")
    print(f"  CPU a move, replay included: {(cpu()[0] - before[0]) / MOVES:.1f} ms of script")


def opened(page, path: Path):
    """Return the open page, and the milliseconds until its first picture of the room."""
    page.goto("about:blank")
    app = browser.App(page, path.resolve().as_uri())
    return app, browser.until(lambda: page.evaluate("window.opened"))


def file(page, folder: Path) -> None:
    started = time.process_time()
    path = write_page(folder / "explorer.html")
    size, spent = path.stat().st_size / 1e6, time.process_time() - started
    print(f"file: {size:.1f} MB (20 allowed), written in {spent:.0f} CPU-seconds")
    page.add_init_script(OPENED)
    app, first = opened(page, path)
    print(f"  opens to the first picture of the room in {first / 1000:.2f} s (2 allowed)")
    slide(app)


def served(page, folder: Path) -> None:
    browser.copy_project(folder, "01")
    with browser.serve("explore", folder) as address:
        print("evaclib explore:")
        slide(browser.App(page, address))


def every(page, folder: Path) -> None:
    topics, path = topics_of(), folder / "explorer.html"
    path.write_bytes(page_of(topics, TITLE, progress=True))
    app, failed = browser.App(page, path.as_uri()), False
    for name, topic in topics.items():
        faults, count = [*app.faults_in_replays(name, topic)], topic.grid.runs["scenario"].size
        print(f"{name}: {count - len(faults)} of {count} settings play", *faults, sep="\n  ")
        failed |= bool(faults)
    if failed or app.errors:
        sys.exit("\n".join(["Some replays are wrong.", *app.errors]))


def by_turns(page, paths: list[Path]) -> None:
    page.add_init_script(OPENED)
    firsts, starts = ({path: [] for path in paths} for _ in range(2))
    for path in paths * TURNS:
        app, first = opened(page, path)
        firsts[path].append(first)
        starts[path] += [room for _, room in moves(app)]
    for path in paths:
        first, start = statistics.median(firsts[path]), statistics.median(starts[path])
        size = f"{path.stat().st_size / 1e6:.1f} MB"
        print(f"{path}: {size}, first picture {first:.0f} ms, slider to replay {start:.0f} ms")


def main() -> None:
    parts, wanted = {part.__name__: part for part in (frames, file, served, every)}, sys.argv[1:]
    if not browser.CHROMIUM:
        sys.exit("This benchmark needs chromium on PATH.")
    if wanted and all(name.endswith(".html") for name in wanted):
        with browser.new_page() as page:
            return by_turns(page, [*map(Path, wanted)])
    if set(wanted) - set(parts):
        sys.exit(__doc__)
    for name in wanted or parts:
        with tempfile.TemporaryDirectory() as folder, browser.new_page() as page:
            parts[name](page, Path(folder))


if __name__ == "__main__":
    main()
