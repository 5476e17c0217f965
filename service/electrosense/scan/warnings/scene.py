"""Warnings that come from the scene fit."""

from electrosense.wording import percent

UNEXPLAINED = (
    "What these objects cannot cause is {:.0%} of their signal. Look for more of them, an old "
    "baseline or a bad electrode."
)
ROUGH_GAIN = "The gain is about {:.3g} times the one declared, and is allowed for."
SKETCH_GAIN = (
    "The sketch takes the gain to be about {:.2g} times the one declared, which leaves its "
    "conductivity in doubt."
)
SCENE_FIT_FAILED = {
    "survey_failed": "No sketch was drawn, and no other object sought. The server's log says why."
}
OBJECT_OUTSIDE = {
    "more_targets": "There is another object, outside the robot's path, which is allowed for. "
    "Raise `most_targets` to be told of it."
}


def crowd_warnings(found: int, most: int) -> dict[str, str]:
    """If more objects were `found` than the `most` that were asked for."""
    if found <= most:
        return {}
    asked = "one object" if most == 1 else f"{most} objects"
    return {"more_targets": f"The data show more than {asked}. Raise `most_targets` in a new scan."}


def track_in_doubt(error: float) -> dict[str, str]:
    """For a track that leaves this share of the signal."""
    return {
        "track_in_doubt": f"One moving object leaves {percent(error)} of the signal unexplained. "
        "If anything else is in the water, the track is wrong."
    }


def track_warnings(unseen: int, most: int) -> dict[str, str]:
    """For a target that the newest `unseen` frames lack, or that may be one of several."""
    found: dict[str, str] = {}
    if unseen > 1:  # a single wild frame is no loss
        found["target_lost"] = (
            f"The newest {unseen} frames lack the target; it is shown as last seen."
        )
    if most > 1:
        found["one_tracked"] = (
            "Something moves, so all is taken for one object. Any other spoils its track, unless "
            "it stood there for the baseline too."
        )
    return found
