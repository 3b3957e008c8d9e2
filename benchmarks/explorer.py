"""How long the explorer keeps a user waiting, on the default model.

Each time is taken in the browser, from the user's action until the frame that shows the answer has been drawn.
"""

from collections.abc import Callable
from functools import partial

from selenium.webdriver import Keys

from benchmarks.browser import Tab, browser, explorer

CLICKS = [(d, invA) for d in (0.25, 0.45, 0.65, 0.85) for invA in (0.45, 0.75)]
PERIODS = (0.5, 0.8, 1.3, 2, 3)

STOPWATCH = """
const [event, sources] = arguments
window.elapsed = {}
let began
document.addEventListener(event, () => began = performance.now(), {capture: true, once: true})
for (const name of sources) {
    const signal = named(name).properties.data.change
    const changed = () => {
        signal.disconnect(changed)
        requestAnimationFrame(() => setTimeout(() => elapsed[name] = (performance.now() - began) / 1000))
    }
    signal.connect(changed)
}
"""
AWAIT = """
const [count, done] = arguments
const poll = () => Object.keys(elapsed).length == count ? done() : setTimeout(poll, 20)
poll()
"""


def timed(tab: Tab, event: str, sources: list[str], act: Callable[[], None]) -> list[float]:
    """The seconds from a browser event until each of these charts' sources has new data on the screen."""
    tab.script(STOPWATCH, event, sources)
    act()
    tab.driver.execute_async_script(AWAIT, len(sources))
    return [tab.script("return elapsed[arguments[0]]", source) for source in sources]


def measure() -> dict[str, list[float]]:
    with explorer() as address, browser() as tab:
        tab.open(address)
        tab.until(lambda: tab.title("detail 3"))
        charts = ["detail 0 lines", "detail 3 lines"]
        clicks = [timed(tab, "pointerup", charts, partial(tab.click, "main", *place)) for place in CLICKS]
        box, planes = tab.element(".value-T", "input"), []
        for period in PERIODS:
            box.send_keys(Keys.CONTROL, "a", Keys.NULL, str(period))
            planes.append(timed(tab, "keydown", ["main fills", charts[1]], partial(box.send_keys, Keys.ENTER))[0])
    return {
        "click, until the orbit, map and tree": [click[0] for click in clicks],
        "click, until the staircase too": [click[1] for click in clicks],
        "new plane": planes,
    }
