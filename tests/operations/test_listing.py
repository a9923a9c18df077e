"""What two configs differ in."""

from typing import get_args

import pytest
import yaml
from pydantic import SecretStr

from steering.config.listing import SECRET_KEYS, differences, shown
from steering.config.load import load_config
from steering.config.sections.root import Root
from tests.support.site import small_config


@pytest.fixture
def load(tmp_path):
    def loaded(config, environ=None):
        (tmp_path / "steering.yaml").write_text(yaml.safe_dump(config))
        return load_config(tmp_path / "steering.yaml", environ or {})

    return loaded


def secrets_in(annotation, key=""):
    if annotation is SecretStr:
        yield key
    for name, field in getattr(annotation, "model_fields", {}).items():
        yield from secrets_in(field.annotation, f"{key}.{name}".lstrip("."))
    for argument in get_args(annotation):
        yield from secrets_in(argument, key)


def test_every_secret_of_the_config_is_known_as_one():
    assert set(secrets_in(Root)) == set(SECRET_KEYS)


def test_a_changed_secret_is_named_but_not_shown(load):
    old, new = (
        load(
            small_config(
                redis=f"redis://:{word}@127.0.0.1",
                reports={"prometheus": {"url": "http://127.0.0.1", "load": "up", "headers": {"X-Key": word}}},
            )
        )
        for word in ("hunter2", "hunter3")
    )
    changes, _ = differences(old.listing, new.listing)
    assert sorted(changes) == [
        (key, "(secret)", "(secret)") for key in ("redis", "reports.prometheus.headers")
    ]
    assert "hunter" not in repr(new.listing)
    assert shown(old.listing) == shown(new.listing)


def test_the_fingerprint_follows_all_but_a_machines_own_settings(load, tmp_path):
    config, table, zone = small_config(latency_file="rtt.csv"), tmp_path / "rtt.csv", tmp_path / "db"
    config["zones"]["cdn.example.com"]["file"] = "db"
    table.write_text("group,cache,rtt_ms\nberlin,fra-1,5\n")
    zone.write_text("www 60 A 192.0.2.1\n")
    first = load(config)
    own = config | {"dns": {"workers": 4, "cookie_secret": "0" * 32}, "state_dir": "/var/lib/x"}
    assert load(own, {"STEERING_DNS_NSID": "b"}).fingerprint == first.fingerprint
    table.write_text("group,cache,rtt_ms\nberlin,fra-1,6\n")
    zone.write_text("www 60 A 192.0.2.2\n")
    second = load(config)
    assert second.fingerprint != first.fingerprint
    assert {change.key for change in differences(first.listing, second.listing)[0]} == {
        "latency_file",
        "zones.cdn.example.com.file",
    }


def test_a_large_change_is_summed_up_after_its_settings(load):
    config = small_config(health={"report_timeout": "1m"})
    config["caches"] |= {f"c{n}": {"addresses": [f"198.19.0.{n}"], "capacity": 1} for n in range(1, 51)}
    changes, more = differences(load(small_config()).listing, load(config).listing)
    assert (len(changes), changes[0], more) == (
        20,
        ("health.report_timeout", None, "1m"),
        "81 more: 81 in caches",
    )
