"""Random scenarios over all keys but recordings and plugins. Number n comes from the seed n."""

import catalogue
import numpy as np
import shapely
from brute_light import Light, link_scenario, reflects
from brute_links import crowd_size
from brute_plans import footprint, free_floor, has_plan, walkable_floor
from brute_signals import Signals
from random_people import add_people
from steady_state import ANGLES, Poses, led_positions

from vlcsim.checking.reference.modulations import all_orders, bits_per_symbol
from vlcsim.checking.reference.sources import file_flux_lm
from vlcsim.scenario.link import Noise

FIRST_PLAN = 10_000  # From this number on, every scenario has a floor plan.
# From this one on, they have the keys of `add_people` instead, and every fourth has a plan too.
FIRST_PEOPLE = 20_000
FIRST_TOGETHER = 30_000  # From this one on, every second has traffic too, and more have bodies.
PACKETS = 2000  # About so many arrive in a run.
NOISE = Noise().model_dump(exclude_none=True, warnings=False)


def orders(link):
    every = all_orders(link["modulation"])
    return every if link.get("order") == "adaptive" else [link.get("order", every[0])]


class Dice:
    """Draws plain Python values with few digits, so that a scenario is easy to read."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def whole(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def between(self, low, high):
        return round(self.rng.uniform(low, high), 3)

    def scale(self, low, high):
        return float(f"{np.exp(self.rng.uniform(np.log(low), np.log(high))):.3g}")


def _distribution(name, **parameters):
    plain = {k: float(f"{v:.5g}") if isinstance(v, float) else v for k, v in parameters.items()}
    return {"distribution": name, **plain}


def _within(dice, low, high):
    """Return a distribution that varies between two bounds, with or without atoms."""
    low, high = round(float(low), 3), round(float(high), 3)
    width, inside = high - low, dice.between(low, high)
    flat = _distribution("uniform", low=low, high=high)
    bell = _distribution(
        "normal", mean=inside, std=width * dice.between(0.1, 0.5), truncate=[low, high]
    )
    return dice.pick(
        flat,
        flat,
        bell,
        _distribution("scipy.triang", c=dice.between(0, 1), loc=low, scale=width),
        _distribution(
            "empirical", samples=[dice.between(low, high) for _ in range(dice.whole(3, 6))]
        ),
        _distribution(
            "mixture", components=[inside, dice.pick(flat, bell)], weights=[1, dice.whole(1, 4)]
        ),
    )


def _angle(dice, mean, std):
    bell = _distribution("normal", mean=mean, std=std)
    other = dice.between(mean - 3 * std, mean + 3 * std)
    return dice.pick(
        bell,
        bell,
        _distribution("normal", mean=mean, variance=std**2),
        _distribution("laplace", mean=mean, std=std),
        _distribution("von_mises", mean=mean, kappa=min((57.3 / std) ** 2, 300.0)),
        _distribution("mixture", components=[other, bell], weights=[dice.between(0.05, 1), 1]),
        _distribution(
            "mixture", components=[_distribution("normal", mean=other, std=std / 3), bell]
        ),
        _within(dice, mean - 2 * std, mean + 2 * std),
        _within(dice, mean - 2 * std, mean + 2 * std),
    )


def _leds(dice, walled):
    """Return the section, the ranges of x and y that it lights, and a tilt that faces it."""
    layout = dice.pick("row", "row", "grid", "grid" if walled else "dense", "scattered", "wall")
    height, tilt = dice.between(2.4, 4), dice.between(-40, 15)
    gap, count = dice.between(1, 2.5 if walled else 3.5), dice.whole(1, 5 if walled else 10)
    xs, ys = (-0.5, (count - 1) * gap + 0.5), (-1, 1)
    if layout == "row":
        keys = {"count": count, "spacing_m": gap, "height_m": height}
        if dice.chance(0.2):
            keys["normals"] = [[dice.between(-0.5, 0.5), dice.between(-0.3, 0.3), -1]]
    elif layout in ("grid", "dense"):
        sides, gap = (
            ((5, 8), dice.between(0.5, 1.5)) if layout == "dense" else ((2, 4 - walled), gap)
        )
        counts = [dice.whole(*sides), dice.whole(*sides)]
        gaps = dice.pick(gap, [gap, dice.between(0.7 * gap, 1.3 * gap)])
        keys = {"count": counts, "spacing_m": gaps, "height_m": height}
        xs, ys = ((0, float(end)) for end in np.subtract(counts, 1) * gaps)
    elif layout == "scattered":
        points = [[dice.between(*xs), dice.between(*ys), dice.between(2, 4)] for _ in range(count)]
        normals = [[dice.between(-0.6, 0.6), dice.between(-0.6, 0.6), -1] for _ in points]
        keys = {"positions_m": points, "normals": normals}
    else:
        count, gap = dice.whole(2, 6 if walled else 20), dice.between(0.5, 1.5)
        height, sides = dice.between(0.8, 2.5), [dice.pick(1, 1, -1) for _ in range(count)]
        along, down = dice.pick(0, dice.between(-3, 3)), dice.between(-0.5, 0)
        keys = {
            "positions_m": [[round(j * gap, 3), 1.5 * s, height] for j, s in enumerate(sides)],
            "normals": [[along, -side, down] for side in sides],
        }
        xs, tilt = (0, (count - 1) * gap), dice.between(-85, -30)
    return keys, xs, ys, tilt


def _luminaire(dice, path, walled):
    """Write a file in either format with any symmetry, and its whole table beside it."""
    symmetry, step_deg = dice.whole(0, 4), dice.pick(15, 30, 45)
    along_x, along_y = (dice.between(-0.4, 0.4) * (symmetry in own) for own in ((0, 2), (0, 3)))
    oval, peak = dice.between(0, 2) * (symmetry != 1), np.radians(dice.pick(0, dice.between(0, 50)))
    width, up = (
        np.radians(dice.between(20 if walled else 8, 60)),
        dice.pick(0, dice.between(0, 0.3)),
    )

    def beam(gamma, c):
        x, y = np.sin(gamma) * np.cos(c), np.sin(gamma) * np.sin(c)
        down = np.exp(-(((gamma - peak) / width) ** 2)) * np.maximum(np.cos(gamma), 0)
        shape = (down + up * np.maximum(-np.cos(gamma), 0)) * (1 + oval * x * x)
        return np.round(1000 * shape * (1 + along_x * x + along_y * y), 3)

    gamma_deg = np.linspace(0, 180, dice.pick(73, 37, 19))
    np.save(path.with_suffix(".npy"), catalogue.table(beam, np.arange(0, 361, step_deg), gamma_deg))
    gamma_deg = gamma_deg if up else gamma_deg[gamma_deg <= 90]
    if dice.chance(0.5):
        path, text = (
            path.with_suffix(".ldt"),
            catalogue.ldt(beam, symmetry, gamma_deg, step_deg=step_deg),
        )
    else:
        first, last = [(0, 360), (0, 0), (0, 180), (90, 270), (0, 90)][symmetry]
        c_deg = np.arange(first, last + 1, step_deg)
        path, text = path.with_suffix(".ies"), catalogue.ies(beam, c_deg, gamma_deg)
    path.write_text(text)
    return str(path)


def _lamps(dice, count, path, walled):
    """Return the keys of the LEDs' beam and output. The radiosity cannot resolve narrow beams."""
    wide = [60, dice.between(25, 80), dice.between(25, 80)]
    keys = {"half_power_angle_deg": dice.pick(*wide, *[dice.scale(5, 20)] * (not walled))}
    if dice.chance(0.3):
        turns = [dice.between(-180, 180) for _ in range(count)]
        keys = {"file": _luminaire(dice, path, walled)}
        keys |= dice.pick({}, {"turn_deg": turns[0]}, {"turn_deg": turns})
    if dice.chance(0.25):
        levels = [dice.pick(0, 1, dice.scale(0.2, 3), dice.scale(0.2, 3)) for _ in range(count)]
        keys["levels"] = levels if any(levels) else [0.5] * count
    return keys


def _room(dice, leds, xs, ys):
    """Return a box around LEDs and users. A row or grid may leave its places to the box."""
    places = led_positions({"leds": leds})
    on_walls = "positions_m" in leds and leds["normals"][0][2] > -1
    x_m, y_m = (
        [round(low - dice.between(0.5, 1.5), 3), round(high + dice.between(0.5, 1.5), 3)]
        for low, high in (xs, ys)
    )
    top = float(places[:, 2].max()) + (dice.between(1, 2) if on_walls else dice.pick(0, 0, 0.7))
    room = {"x_m": x_m, "y_m": [-1.5, 1.5] if on_walls else y_m, "height_m": round(top, 3)}
    if "count" in leds and dice.chance(0.5):
        del leds["spacing_m"]
        if room["height_m"] == leds["height_m"]:
            del leds["height_m"]
    faces = ("walls", "ceiling", "floor", "x_low", "x_high", "y_low", "y_high")
    table = {face: dice.between(0, 0.85) for face in faces if dice.chance(0.5)}
    room |= dice.pick({}, {"reflectance": dice.between(0.1, 0.8)}, {"reflectance": table})
    return room | dice.pick({}, {}, {"bounces": dice.whole(0, 3)})


def _outline(dice, room):
    """Return the box with a corner cut out, by walls that may be slanted."""
    (left, right), (near, far) = (
        dice.pick(ends, ends[::-1]) for ends in (room["x_m"], room["y_m"])
    )
    x, y = (
        left + dice.between(0.4, 0.8) * (right - left),
        near + dice.between(0.4, 0.8) * (far - near),
    )
    slant_x, slant_y = (dice.pick(0, dice.between(-0.3, 0.3)) for _ in "xy")
    points = [(left, near), (right, near), (right, y + slant_y), (x, y), (x + slant_x, far)]
    return np.round([*points, (left, far)], 3).tolist()


def _obstacles(dice, room):
    """Return a pillar, a piece of furniture at any angle, or a wall with a doorway and a lintel."""
    (x, y), (near, far) = (dice.between(*room[key]) for key in ("x_m", "y_m")), room["y_m"]
    sides = np.array([0, 1, 1 + 1j, 1j]), dice.between(0.2, 1.5), dice.between(0.1, 0.8)
    turned = (sides[0].real * sides[1] + 1j * sides[0].imag * sides[2]) * 1j ** dice.between(0, 4)
    top = dice.pick([0.5, 0.55], [0, dice.between(0.4, 2)], [2.05, room["height_m"] - 0.02])
    furniture = {"outline_m": [[x + float(p.real), y + float(p.imag)] for p in turned], "z_m": top}
    furniture |= dice.pick({}, {"reflectance": dice.between(0, 0.8)})
    pillar = {"x_m": [x, x + dice.between(0.2, 0.6)], "y_m": [y, y + dice.between(0.2, 0.6)]}
    door, wall = dice.between(near + 0.1, far - 1.3), {"x_m": [x, x + 0.1]}
    lintel = wall | {"y_m": [door, door + 1.2], "z_m": [2.05, room["height_m"]]}
    parts = [wall | {"y_m": [near, door]}, lintel, wall | {"y_m": [door + 1.2, far]}]
    return dice.pick([pillar], [furniture], [furniture], parts)


def _plan(dice, box, leds):
    """Return the box with an outline or obstacles. They leave out none of the listed LEDs."""
    box["height_m"] = max(box["height_m"], 2.4)
    places = led_positions({"room": box, "leds": leds})
    if isinstance(box.get("reflectance"), dict):
        for wall in ("x_low", "x_high", "y_low", "y_high"):
            box["reflectance"].pop(wall, None)
    while True:
        room = box | {
            "obstacles": [o for _ in range(dice.whole(1, 3)) for o in _obstacles(dice, box)]
        }
        room |= dice.pick({}, {}, {"bounces": 0})
        if dice.chance(0.5):
            room["outline_m"] = _outline(dice, box)
            del room["x_m"], room["y_m"]
        inside = footprint(room).buffer(1e-9)
        free = shapely.intersects_xy(free_floor(room, 0, np.inf), places[:, :2])
        if (
            (free.all() if "positions_m" in leds else free.mean() >= 0.5)
            and all(footprint(obstacle).intersects(inside) for obstacle in room["obstacles"])
            and walkable_floor(room, 0.4).area > 0.5
        ):
            return room


def _mobility_in_plan(dice, document):
    """Return the section with positions on the walkable floor, or conditioned on it."""
    keys = {k: v for k, v in document["mobility"].items() if k not in ("x_m", "y_m")}
    keys |= dice.pick({}, {"clearance_m": dice.between(0.15, 0.4)})
    floor = walkable_floor(document["room"], keys.get("clearance_m", 0.3)).buffer(-0.02)
    low, high = np.reshape(floor.bounds, (2, 2))
    points = dice.rng.uniform(low, high, (1000, 2)).round(3)
    points = points[shapely.contains_xy(floor, points)].tolist()
    if "places_m" in keys:
        return keys | {"places_m": points[: document["users"]]}
    if keys["model"] == "patrol":
        return keys | {"route_m": points[: dice.whole(2, 4)]}
    for axis, name in enumerate(("x_m", "y_m")):
        ends, mean = [float(low[axis]), float(high[axis])], points[0][axis]
        bell = _distribution("normal", mean=mean, std=dice.between(0.5, 2), truncate=ends)
        keys |= dice.pick({}, {}, {name: bell})
    return keys


def _receiver(dice, walled):
    narrow = dice.between(20 if walled else 8, 30)
    fov = dice.pick(narrow, dice.between(30, 60), dice.between(40, 89), dice.pick(60, 90))
    optics = dice.pick(
        {}, {"gain": dice.scale(0.5, 5)}, {"refractive_index": dice.between(1.2, 1.8)}
    )
    if dice.chance(0.3):
        optics["combining"] = dice.pick("select", "mrc")
        optics["photodiodes"] = [
            {"tilt_deg": dice.between(10, 70), "azimuth_deg": dice.between(-180, 180)}
            for _ in range(dice.whole(1, 2 if walled else 4))
        ] + dice.pick([], [{}])
    area = dice.pick(1, dice.scale(0.1, 3))
    return {"height_m": dice.between(0.6, 1.5), "fov_deg": fov, "area_cm2": area, **optics}


def _mobility(dice, xs, ys, leds_spread):
    model = dice.pick("static", "drop", "patrol", "patrol", "waypoint", "waypoint")
    keys = {"model": model, "x_m": _within(dice, *xs), "y_m": dice.between(*ys)}
    if dice.chance(0.25 if model in ("static", "patrol") else 0.6):
        keys["y_m"] = _within(dice, *ys)
    elif dice.chance(0.4):
        del keys["y_m"]
    if model == "patrol":
        keys["x_m"] = _distribution("uniform", low=float(xs[0]), high=xs[1] - dice.between(0, 0.2))
    if model == "static" and dice.chance(0.6):
        keys["x_m"] = dice.between(*xs)
    elif leds_spread and dice.chance(0.2):
        del keys["x_m"]
    if model == "drop":
        keys["dwell_s"] = dice.scale(0.05, 3)
    elif model != "static":
        keys["speed_m_s"] = dice.pick(dice.between(0.5, 2), _within(dice, 0.3, 2.5))
        rare = dice.between(0.01, 0.1)
        long = dice.pick(
            _distribution("mixture", components=[0, dice.scale(20, 300)], weights=[1, rare]),
            _distribution("scipy.lognorm", s=dice.between(0.5, 2), scale=dice.scale(0.3, 2)),
        )
        short = _distribution("rayleigh", scale=dice.scale(0.3, 3))
        keys["pause_s"] = dice.pick(
            0, 0, dice.scale(0.1, 5), _within(dice, 0, 4), short, long, long
        )
    return keys


def _orientation(dice, tilt):
    def one_or_each(roll_one):
        return {angle: roll_one() for angle in ANGLES} if dice.chance(0.3) else roll_one()

    frame = dice.pick("heading", "heading", "heading", "room", "room", "led")
    tilt = dice.between(-20, 20) if frame == "led" else tilt
    keys = {
        "frame": frame,
        "tilt_deg": _angle(dice, tilt, dice.scale(2, 20)) if dice.chance(0.8) else tilt,
        "wobble": dice.pick("smooth", "smooth", "ar1"),
        "coherence_time_s": one_or_each(lambda: 0 if dice.chance(0.1) else dice.scale(0.05, 2)),
    }
    for angle, reach, widest in (("azimuth", 60, 90), ("roll", 15, 15)):
        mean = dice.between(-reach, reach)
        if dice.chance(0.55):
            keys[f"{angle}_deg"] = dice.pick(mean, *[_angle(dice, mean, dice.scale(2, widest))] * 3)
    if dice.chance(0.3):
        keys["drift_share"] = one_or_each(lambda: dice.between(0, 1))
        keys["drift_time_s"] = one_or_each(lambda: dice.scale(2, 15))
    return keys


def _link(dice, leds, count):
    numbered = dice.whole(1, 2 if isinstance(leds.get("count"), list) else 4)
    keys = {
        "transmission": "binomial",
        "interference": dice.chance(0.35),
        "channels": dice.pick(numbered, numbered, [dice.whole(0, 3) for _ in range(count)]),
        "share_airtime": dice.chance(0.4),
        "modulation": dice.pick("ook", "ook", "pam", "ppm", "dco_ofdm", "dco_ofdm"),
    }
    keys["broadcast"] = not keys["interference"] and dice.chance(0.15)
    if keys["modulation"] != "ook":
        every = orders(keys | {"order": "adaptive"})
        keys["order"] = dice.pick("adaptive", dice.pick(*every[:3], *every))
    if keys.get("order") == "adaptive" and dice.chance(0.5):
        keys["target_ber"] = dice.scale(1e-4, 2e-2)
    if keys["modulation"] == "dco_ofdm" and dice.chance(0.5):
        keys["bias_ratio"] = dice.pick(2, 2.5, 3.5, 4.5)
    by_symbols = keys.get("order") == "adaptive" or dice.chance(0.3)
    return keys | {"symbol_rate_hz" if by_symbols else "bit_rate_bps": dice.scale(1e3, 1e8)}


def _wifi(dice, xs, ys):
    keys = {
        "power_dbm": dice.between(-20, 25),
        "frequency_hz": dice.pick(9e8, 5e9),
        "bandwidth_hz": dice.scale(1e5, 8e7),
        "breakpoint_m": dice.between(1, 8),
        "max_rate_bps": dice.scale(1e5, 3e8),
    }
    keys = {key: value for key, value in keys.items() if dice.chance(0.5)}
    keys |= dice.pick(*[{"delay_s": 0}] * 4, {}, {"delay_s": dice.between(0.01, 0.5)})
    return keys | {"position_m": [dice.between(*xs), dice.between(*ys), dice.between(1.6, 2.4)]}


def _set_snr(dice, document):
    """Set the power and the threshold where they matter, from a few of the scenario's own poses."""
    link, leds = document["link"], document["leds"]
    light = Light(document | {"link": link | {"es_n0_db": 0}})
    users = crowd_size(document)
    gains = light.gains(Poses(document).pairs(dice.rng, 300 // users, users)[0])
    gain = Signals(light.scenario).receive(*gains).gain
    typical = np.clip(np.median(gain[gain > 0]), 1e-8, 1) if gain.any() else 1e-6
    # What the order needs beyond on-off keying, in amplitude.
    order = dice.pick(*orders(link))
    needs = {"ppm": 1.5 / order, "dco_ofdm": 1.7 * order**0.5}.get(link["modulation"], order - 1)
    wanted = dice.scale(2, 20) * needs / typical
    if dice.chance(0.7):
        link |= {"bandwidth_hz": dice.scale(1e5, 1e8), "capacity": dice.pick("shannon", "imdd")}
    if "bandwidth_hz" not in link or dice.chance(0.35):
        link["es_n0_db"] = round(20 * float(np.log10(wanted)), 2)
    else:
        varied = {k: dice.scale(v / 1.5, v * 1.5) for k, v in NOISE.items()}
        document["noise"] = dice.pick({}, varied, {"density_a2_hz": dice.scale(3e-22, 3e-21)})
        watts = 6e-11 * link["bandwidth_hz"] ** 0.5 * wanted
        ways = [{"power_w": watts}, {"flux_lm": 300 * watts}]
        ways += [{"efficacy_lm_w": file_flux_lm(light.scenario) / watts}] if "file" in leds else []
        leds |= {key: float(f"{value:.3g}") for key, value in dice.pick(*ways).items()}
    if dice.chance(0.85 if "wifi" in document else 0.6) and gain.any():
        snr = Signals(link_scenario(document)).receive(*gains).snr[gain > 0]
        snr = max(np.quantile(snr, dice.scale(0.01, 0.6)), 1e-3 * min(needs, 1) ** 2)
        link["min_snr_db"] = round(10 * float(np.log10(snr)) + dice.between(-1, 1), 2)


def _set_rates(dice, document):
    """Keep a waveform short, and put a slow LED's corner where it matters."""
    link = document["link"]
    bits = max(bits_per_symbol(link["modulation"], order) for order in orders(link))
    key, unit = ("symbol_rate_hz", 1) if "symbol_rate_hz" in link else ("bit_rate_bps", bits)
    # A step of OFDM takes at least one whole symbol, and one of PPM all of a symbol's slots.
    samples = document["duration_s"] / document["step_s"] * document["users"]
    least = {"dco_ofdm": 1024, "ppm": max(orders(link))}.get(link["modulation"], 1)
    if dice.chance(0.2):
        document["duration_s"] = max(
            round(document["duration_s"] / max(least * samples / 3e7, 1)), 1
        )
        rate = unit * 3e6 / document["duration_s"] / document["users"]
        link |= {"transmission": "waveform", key: float(f"{rate:.3g}")}
    if dice.chance(0.35):
        top_hz = link[key] / unit / 2 if link["modulation"] == "dco_ofdm" else 1e7
        top_hz = min(top_hz, link.get("bandwidth_hz", top_hz))
        slowest_hz = link.get("bandwidth_hz", 0) / 20
        document["leds"]["bandwidth_hz"] = max(dice.scale(top_hz / 4, 2 * top_hz), slowest_hz)


def random_traffic(dice, peak_bps, user_seconds):
    """Return a section [traffic] that offers 2% to 120% of the peak rate."""
    rate_bps = peak_bps * dice.scale(0.02, 1.2)
    gap_s = user_seconds / PACKETS
    size = min(rate_bps * gap_s / 8, 1e7)
    spread = {"distribution": "uniform", "low": 0.1 * size, "high": 1.9 * size}
    traffic = {"arrivals": dice.pick("poisson", "periodic"), "rate_bps": 8 * size / gap_s}
    traffic |= {"packet_bytes": dice.pick(size, spread)}
    traffic |= {"buffer_packets": dice.pick(1, 3, dice.whole(2, 30), 1000)}
    if dice.chance(0.6):
        traffic["deadline_s"] = gap_s * dice.scale(0.5, 20)
    return traffic


def relative_cost(document):
    """Return roughly what one sample of one user costs, in LEDs."""
    bodies = crowd_size(document) if "body" in document else 0
    leds, link = len(led_positions(document)), document["link"]
    light = leds * (1 + bodies / 4) + reflects(document) * (150 + 40 * bodies)
    light *= 1 + 2 * (reflects(document) and "reflectance" in document.get("body", {}))
    sending = 5 * len(orders(link)) * (5 if link["modulation"] == "dco_ofdm" else 1)
    light *= 1 + has_plan(document)
    return (
        10
        + 100 * has_plan(document)
        + sending
        + light * len(document["receiver"].get("photodiodes", [{}]))
    )


def random_document(number, folder):
    """Return scenario `number` as a mapping, with a run that takes a fraction of a second.

    A luminaire's file is written into the folder.
    """
    dice = Dice(number)
    in_plan = number % 4 == 0 if number >= FIRST_PEOPLE else number >= FIRST_PLAN
    walled = dice.chance(0.25 if number >= FIRST_PEOPLE else 0.15) or in_plan
    leds, xs, ys, tilt = _leds(dice, walled)
    document = {
        "name": f"random {number}",
        "seed": number,
        "step_s": dice.pick(0.002, 0.01, 0.01, 0.02, 0.037, 0.05, 0.1, 0.25, 1.0),
        "users": dice.pick(1, 1, dice.whole(2, 4), dice.whole(2, 4 if walled else 10)),
        "leds": leds,
        **({"room": _room(dice, leds, xs, ys)} if walled else {}),
    }
    if in_plan:
        document["room"] = _plan(dice, document["room"], leds)
    places = led_positions(document)
    leds |= _lamps(dice, len(places), folder / f"random-{number}", walled)
    document |= {
        "receiver": _receiver(dice, walled),
        "mobility": _mobility(dice, xs, ys, np.ptp(places[:, 0]) > 0.5),
        "orientation": _orientation(dice, tilt),
        "link": _link(dice, leds, len(places)),
        "trace": {"per_led": dice.chance(0.5)},
    }
    if document["mobility"]["model"] == "static" and dice.chance(0.3):
        homes = [[dice.between(*xs), dice.between(*ys)] for _ in range(document["users"])]
        document["mobility"] = {"model": "static", "places_m": homes}
    if in_plan:
        document["mobility"] = _mobility_in_plan(dice, document)
    if dice.chance(0.6 if number >= FIRST_TOGETHER else 0.4):
        document["body"] = {
            "radius_m": dice.between(0.1, 0.22),
            "height_m": dice.between(1.3, 2),
            "distance_m": dice.between(0.25, 0.5),
            "blocks_others": dice.chance(0.75),
        }
    if dice.chance(0.3):
        document["wifi"] = _wifi(dice, xs, ys)
    if dice.chance(0.2) and ("wifi" in document or not document["link"]["broadcast"]):
        limits = {"margin_db": 4, "time_to_trigger_s": 0.3, "delay_s": 0.3}
        timers = {key: dice.between(0.01, top) for key, top in limits.items()}
        document["association"] = dice.pick(timers, dict([dice.pick(*timers.items())]))
    if number >= FIRST_PEOPLE:
        add_people(dice, document, xs, ys, tilt, _angle, _within)
    _set_snr(dice, document)
    steps = min(6e6 / relative_cost(document) / document["users"], 20_000 / document["step_s"])
    document["duration_s"] = max(round(steps * document["step_s"]), 1)
    _set_rates(dice, document)
    if number >= FIRST_TOGETHER and dice.chance(0.5):
        link = document["link"]
        peak_bps = link.get("bit_rate_bps") or link["symbol_rate_hz"]
        user_seconds = document["users"] * document["duration_s"]
        document["traffic"] = random_traffic(dice, peak_bps, user_seconds)
    return document
