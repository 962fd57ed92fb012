"""What people are told of a forecast and of its scores. Saying it again sends nothing new."""

from egn_core.config.settings import Config
from egn_core.data.flags import degrading, describe_degraded, summarise_flags
from egn_core.pipeline.export import product_of
from egn_core.pipeline.verify import PUBLISHED
from egn_core.publish.alarms import Alarm
from egn_core.publish.alerts import send_alert
from egn_core.publish.chances import chances
from egn_core.publish.score_tables import recent_skill
from egn_core.publish.volume_lines import volume_lines
from egn_core.store import forecasts
from egn_core.store.forecasts import Manifest
from egn_core.store.objects import Store
from egn_core.verify.tabulate import Verification

# Skill over fewer runs than this raises no alert.
FEWEST_RUNS = 15


def announce(config: Config, store: Store, manifest: Manifest, *, new: bool) -> None:
    """Only the newest forecast tells of thresholds, and of a fault's end. Notes alert nobody."""
    issue, name = manifest.issue, f"Revision {manifest.revision} of {manifest.issue}"
    newest = forecasts.newest_date(store) == issue
    faults = degrading(manifest.flags)
    kinds = {f"{flag.code} {flag.source}" for flag in faults}
    details, sound = summarise_flags(faults), f"{name} is published, and is not degraded."
    changed = manifest.change.describe() if manifest.change and new else []
    alarm = Alarm.of(store, "degraded" if newest else "degraded-earlier")
    if kinds and (newest or new):
        day = issue if newest else None
        said = f"{name} is {describe_degraded(manifest.sites)}."
        alarm.sound("degraded", said, [*details, *changed], kinds=kinds, issue=day)
    elif not kinds:
        sound = " ".join([sound, *changed])
        ended = newest and alarm.clear(sound, "revised" if manifest.revision > 1 else "resolved")
        if new and manifest.revision > 1 and not ended:
            send_alert("revised", sound)
    if newest and any(threshold.alert_chance for threshold in config.thresholds):
        _announce_chances(config, store, manifest, name)


def _announce_chances(config: Config, store: Store, manifest: Manifest, name: str) -> None:
    alarm = Alarm.of(store, "threshold")
    found = [c for c in chances(product_of(config, store, manifest), config.thresholds) if c.alert]
    if not found:
        alarm.clear(f"{name} has no threshold at its alert chance any more.")
        return
    known = any(chance.share is not None for chance in found)
    said = "has a threshold at its alert chance" if known else "cannot judge a threshold"
    alarm.sound(
        "threshold",
        f"{name} {said}." + f" It is {describe_degraded(manifest.sites)}." * manifest.degraded,
        [chance.describe() for chance in found],
        kinds=[f"{chance.site} {chance.event} {chance.share is None}" for chance in found],
        issue=manifest.issue,
    )


def announce_scores(store: Store, recent: Verification, long: Verification) -> None:
    skill, volume = Alarm.of(store, "low_skill"), Alarm.of(store, "volume_off")
    rows = [r for r in recent_skill(recent, PUBLISHED) if r.skill < 0 and r.days >= FEWEST_RUNS]
    worse = {
        r.variable: f"{r.variable}: CRPS gain on {r.reference} {r.text} over {r.days} runs"
        for r in rows
    }
    if worse:
        beaten_by = dict.fromkeys(row.reference for row in rows)
        said = f"The published forecasts have lately been worse than {' or '.join(beaten_by)}."
        skill.sound("low_skill", said, [*worse.values()], kinds=worse)
    else:
        skill.clear("The published forecasts are no longer worse than raw.")
    if off := [line.text for line in volume_lines(long, PUBLISHED) if line.off]:
        volume.sound("volume_off", "The forecast volume of precipitation is clearly off.", off)
    else:
        volume.clear("The forecast volume of precipitation is no longer clearly off.")
