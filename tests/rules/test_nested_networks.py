"""A network that a narrower one takes out from under its group's rules."""

import pytest
import yaml

from steering.config.load import load_config
from tests.support.site import small_config

HOME = {"allow": ["fra-1"], "use_origin": False}


@pytest.mark.parametrize(
    ("network", "rules", "escaped"),
    [
        ("10.1.0.0/16", {}, "allow"),
        ("10.0.0.0/16", {"allow": ["fra-1", "lon-1"]}, "allow"),
        ("10.255.255.255/32", {"allow": ["fra-1"]}, "use_origin"),
        ("2001:db8:1::/48", {}, "allow"),
        ("10.1.0.0/16", HOME, None),
        ("11.0.0.0/8", {}, None),
        ("10.0.0.0/7", {}, None),
    ],
)
def test_check_warns_of_a_group_with_looser_rules_inside_another(tmp_path, network, rules, escaped):
    groups = {
        "home": {"networks": ["10.0.0.0/8", "10.0.1.0/24", "2001:db8::/32"], **HOME},
        "other": {"networks": [network], "location": [50, 9], **rules},
    }
    (path := tmp_path / "steering.yaml").write_text(yaml.safe_dump(small_config(groups=groups)))
    warnings = load_config(path, {}).warnings
    assert len(warnings) == bool(escaped)
    assert all(
        f"{network} of other lies inside" in own and f"the {escaped} of home" in own for own in warnings
    )
