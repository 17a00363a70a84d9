import shutil

import numpy as np
import pytest
from support import corridor, uniform

import vlcsim
from vlcsim.presentation import reporting

NAME = "<b>$x$ =1+1</title></script>{{ 2 * 2 }}"
BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")
CHROMIUM = next(filter(None, map(shutil.which, BROWSERS)), None)


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")
def test_the_page_works_offline_and_the_slider_moves_the_user(tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    scenario = corridor(name=NAME, users=2, duration_s=10, body={}, mobility__y_m=uniform(0, 0.2))
    trace = vlcsim.simulate(scenario)
    path = vlcsim.report(trace, tmp_path / "page.html")
    assert path.stat().st_size < 5e6

    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=CHROMIUM).new_page(offline=True)
        complaints, requests = [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert page.locator("h1").text_content() == NAME
        assert page.title().startswith(NAME)
        assert page.locator("b").count() == 0
        assert page.evaluate("[...document.images].filter(i => i.naturalWidth).length") == 6

        for user in (0, 1):
            page.select_option("#follow", index=user)
            own = trace.sel(user=user)
            for frame in np.flatnonzero((own.serving_led >= 0) & (own.tilt > -38))[[0, -1]]:
                page.locator("#slider").fill(str(frame))
                assert_shows(page, own.isel(time=frame))
        page.locator("#slider").fill(str(int(np.argmin(own.serving_led.values))))
        assert "no LED in view" in page.locator("#status").text_content()
        assert page.locator(".ray").count() == 0

        page.locator("#slider").fill("0")
        page.click("#play")
        playwright.expect(page.locator("#slider")).not_to_have_value("0", timeout=60_000)

        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")
def test_the_replay_shows_photodiodes_dead_lamps_and_a_broadcast(tmp_path, monkeypatch):
    playwright = pytest.importorskip("playwright.sync_api")
    monkeypatch.setattr(reporting.style, "as_pngs", lambda figures: [b""] * len(figures))
    scenario = corridor(
        duration_s=0.1,
        mobility={"x_m": 9},
        orientation={"frame": "room", "azimuth_deg": 90},
        receiver__photodiodes=[{}, {"tilt_deg": 20, "azimuth_deg": 90}],  # It leans toward −x.
        leds__levels=[1, 1, 0, 1, 1, 1, 1, 1],
        link__broadcast=True,
    )
    path = vlcsim.report(vlcsim.simulate(scenario), tmp_path / "page.html")
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=CHROMIUM).new_page(offline=True)
        page.goto(path.as_uri())
        assert "all LEDs serve" in page.locator("#status").text_content()
        assert page.locator(".ray, .ring").count() == 0
        assert page.locator(".dead").get_attribute("cx") == "6"
        for cone, lean_deg in zip(page.locator(".cone").all(), (0, -20), strict=True):
            x_m = numbers(cone.get_attribute("points"))[::2]
            edges_m = 9 + 2 * np.tan(np.radians([lean_deg - 30, lean_deg + 30]))
            assert [min(x_m), max(x_m)] == pytest.approx(edges_m, abs=0.02)


def assert_shows(page, sample):
    x_m, y_m, led = float(sample.x), float(sample.y), int(sample.serving_led)
    assert f"{float(sample.time):.2f} s" in page.locator("#status").text_content()
    assert f"LED {led} serves" in page.locator("#status").text_content()
    # SVG counts its second axis downward.
    for view, ray_m in (("side", [x_m, -1, 3 * led, -3]), ("plan", [x_m, -y_m, 3 * led, 0])):
        path = page.locator(f"#user-{view} .ray").get_attribute("d")
        assert numbers(path) == pytest.approx(ray_m, abs=1e-3)
    lean_deg = float(sample.tilt * np.cos(np.radians(sample.azimuth)))
    edges_m = x_m + 2 * np.tan(np.radians([lean_deg - 30, lean_deg + 30]))
    cone = np.reshape(numbers(page.locator("#user-side .cone").get_attribute("points")), (-1, 2))
    ceiling_m = cone[np.isclose(cone[:, 1], -3), 0]
    assert [ceiling_m.min(), ceiling_m.max()] == pytest.approx(edges_m, abs=0.02)


def numbers(text):
    return [float(word) for word in text.translate(str.maketrans("ML,", "   ")).split()]
