"""What a time zone's abbreviation means. Many have two meanings, so the site's own zone has the first word."""

import datetime
from functools import cache
from zoneinfo import ZoneInfo

UTC_NAMES = ("z", "utc", "gmt")
USUAL_ZONES = (
    *("Europe/Brussels", "Europe/Helsinki", "Europe/London", "Europe/Lisbon"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland", "America/Halifax", "America/Anchorage"),
    *("Australia/Perth", "Pacific/Honolulu", "Asia/Tokyo", "Asia/Seoul"),
)
"""The zone that an abbreviation stands for by itself is the first of these that uses it."""
_OTHER_NAMES = {"mez": "cet", "mesz": "cest"}
# These name a zone's clock all year, and no offset.
_PREVAILING = {"ept": "est", "cpt": "cst", "mpt": "mst", "ppt": "pst", "et": "est", "pt": "pst"}


def _winter_and_summer(zone: datetime.tzinfo, year: int) -> list[datetime.datetime]:
    # By way of UTC: pandas 2 holds zones of pytz, which as a datetime's own tzinfo give the local mean time of old.
    return [datetime.datetime(year, month, 15, tzinfo=datetime.UTC).astimezone(zone) for month in (1, 7)]


@cache
def offsets_of(zone: datetime.tzinfo | None) -> dict[str, float]:
    """The abbreviations that a zone has used of late, in lower case, each with its seconds ahead of UTC."""
    if zone is None:
        return {}
    times = [time for year in (2010, 2024) for time in _winter_and_summer(zone, year)]
    return {str(time.tzname()).casefold(): (time.utcoffset() or datetime.timedelta()).total_seconds() for time in times}


def standard_time(zone: datetime.tzinfo) -> datetime.tzinfo:
    """The clock that keeps a zone's winter time all year."""
    times = _winter_and_summer(zone, 2024)
    return datetime.timezone(min(time.utcoffset() or datetime.timedelta() for time in times))


def zone_using(abbreviation: str, site: datetime.tzinfo | None) -> datetime.tzinfo | None:
    """The site's zone if it uses this abbreviation, and else the usual one, if there is one."""
    if abbreviation in UTC_NAMES:
        return ZoneInfo("UTC")
    name = _OTHER_NAMES.get(abbreviation) or _PREVAILING.get(abbreviation, abbreviation)
    return next((zone for zone in (site, *map(ZoneInfo, USUAL_ZONES)) if name in offsets_of(zone)), None)


@cache
def offset_of(abbreviation: str, site: datetime.tzinfo | None) -> float | None:
    """Seconds ahead of UTC, or ``None`` if the abbreviation is unknown or names no one offset."""
    if abbreviation in UTC_NAMES:
        return 0.0
    return offsets_of(zone_using(abbreviation, site)).get(_OTHER_NAMES.get(abbreviation, abbreviation))
