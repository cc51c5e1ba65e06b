"""Plots each calibration fit over its measurements."""

import numpy as np
from matplotlib.figure import Figure

from grouser.hardware.motors.marsokhod.frames import RATE, WHEELS
from grouser.hardware.spec.articulated import ENDS, PLACES
from grouser.hardware.spec.calibration import GRAVITY
from grouser.supervisor.report.plots import ASKED, ESTIMATE, TRACKS, TRUTH, as_png, tidy
from grouser.tools.calibration.procedures import DUTIES, Evidence

SHOWN = slice(-48, None)
"""The chirp's last cycles, where the lag is plainest."""


def draw_fits(evidence: Evidence) -> bytes:
    fit = evidence.calibration
    figure = Figure(figsize=(12, 7), layout="constrained")
    play, curve, scale, response, gravity, sag = panels = figure.subplots(2, 3).ravel()

    angles = evidence.probing.angle[:, WHEELS:]
    for (end, _), angle, backlash, colour in zip(ENDS, angles.T, fit.backlash, TRACKS):  # noqa: B905
        label = f"{end}: {backlash:.3f} rad"
        play.plot(np.arange(len(angle)) / RATE, angle - angle.min(), color=colour, label=label)
    play.set(title="Backlash", xlabel="time (s)", ylabel="strapped joint's motor (rad)")
    play.set_ylim(-0.01, 1.3 * max(fit.backlash))

    measured = evidence.speeds / fit.scale[:WHEELS]
    curve.plot(np.repeat(DUTIES, WHEELS), measured.ravel(), "o", color=TRUTH, label="each wheel")
    curve.plot(fit.duty, fit.speed, color=ESTIMATE, label="fit")
    curve.set(title="Free speed at 24 V", xlabel="duty", ylabel="speed over scale factor (rad/s)")

    names = [place.replace("_", " ") for place in PLACES]
    scale.plot(fit.scale[:WHEELS], names, "o", color=TRUTH)
    scale.set(title="Scale factors", xlabel="share of the curve's speed", ylim=(WHEELS - 0.5, -0.5))

    free, reported = evidence.chirp
    t, filtered = np.arange(len(free)) / RATE, np.convolve(free, fit.response)[: len(free)]
    lines = ((free, ASKED, "asked"), (reported, TRUTH, "reported"), (filtered, ESTIMATE, "fit"))
    for speeds, colour, label in lines:
        response.plot(t[SHOWN], speeds[SHOWN], color=colour, label=label, linewidth=1.2)
    response.set(title="Response", xlabel="time (s)", ylabel="speed (rad/s)")
    response.margins(y=0.3)

    for axis, span, colour in zip("xyz", fit.accelerometer, TRACKS, strict=False):
        label = f"{axis}: {span[0]:.0f} to {span[1]:.0f}"
        gravity.plot(span, (-GRAVITY, GRAVITY), "o-", color=colour, label=label)
    gravity.set(title="Accelerometer", xlabel="counts", ylabel="m/s²")

    drops, modelled = evidence.sag
    label = f"{fit.sag_per_duty:.2f} Σ|duty| + {fit.sag_per_load:.2f} Σ load²"
    sag.plot(modelled, drops, "o", color=TRUTH, label="steady runs")
    sag.axline((0, 0), slope=1, color=ESTIMATE, label=label)
    sag.set(title="Voltage drop", xlabel="by the model (V)", ylabel="measured (V)")

    for axes in panels:
        tidy(axes)
        if axes is not scale:
            axes.legend(frameon=False, loc="upper left", ncols=3 if axes is response else 1)
    return as_png(figure)
