"""The console with full caches, large fleets, finer drains, sites, budgets and nodes, in Chromium."""

import json
import re
from datetime import datetime, timedelta
from signal import SIGCONT, SIGHUP, SIGKILL, SIGSTOP

import pytest
from playwright.sync_api import expect

from tests.support.machine import wait_for
from tests.support.processes import spawning
from tests.support.site import VIDEO, Site, small_config

pytestmark = pytest.mark.slow
LONG = "a-cache-with-a-very-long-name-" + "x" * 30
MARKUP = "<img src=x onerror=alert(1)>"
COUNT_CHANGES = """() => {
    window.changes = [];
    const label = ({ target }) => target.parentElement?.dataset.label ?? target.nodeName;
    new MutationObserver((records) => changes.push(...records.map(label))).observe(
        document.querySelector("main"),
        { subtree: true, childList: true, attributes: true, characterData: true });
}"""


def report(site, loads, **fields):
    """`loads` gives each cache's load by group."""

    def settled():
        for cache, own in loads.items():
            flows = [{"domain": VIDEO, "group": group, "load": load, **fields} for group, load in own.items()]
            site.report(cache, sum(own.values()), flows=flows, bandwidth_mbps=sum(own.values()))
        return site.get("/v1/overview")["plan"]["demand"] >= 0.99 * sum(
            sum(own.values()) for own in loads.values()
        )

    wait_for(settled, "the demand")


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    config = small_config(health={"report_timeout": "1h"}, sites={"south": {}}, latency={"explore": 0})
    config["caches"]["mil-1"] |= {"site": "south", "quota": {"volume": "9000TB"}}
    config["caches"][LONG] = {
        "addresses": ["192.0.2.40"],
        "capacity": 10,
        "site": "south",
        "deny": ["berlin"],
        "location": [37, 15],
    }
    config["allocation"]["weights"] = {"balance": 0}
    with spawning(folder := tmp_path_factory.mktemp("console")) as spawn:
        site = Site(folder, spawn, config)
        site.process = site.start()
        report(
            site,
            {"fra-1": {"berlin": 800}, "lon-1": {"dublin": 700}, "mil-1": {"rome": 100}, LONG: {}},
            rtt_ms=25,
        )
        yield site


@pytest.fixture
def site(running):
    yield running
    running.lift_drains()
    wait_for(
        lambda: not any(own["note"] for own in running.get("/v1/caches")["caches"].values()), "all to return"
    )


def row(page, cache):
    return page.locator(f'#cache-rows tr[data-key="{cache}"]')


def test_it_shows_sites_demand_budgets_paths_nodes_rules_and_what_a_reload_changed(site, visit):
    page = visit(site)
    expect(page.locator("#sites tbody tr")).to_contain_text(f"southup100 / 1,01010%mil-1{LONG}")
    expect(page.locator("#domains tbody tr")).to_contain_text(f"{VIDEO}1,600")
    expect(page.locator("#groups tbody td:first-child")).to_have_text(["berlin", "dublin", "rome"])
    expect(page.locator("#budgets tbody tr")).to_contain_text("of 9 PB")
    expect(page.locator("#paths")).to_contain_text("berlin → fra-1")
    expect(page.locator("#nodes tbody tr")).to_contain_text(["leading controller", "DNS node"])
    page.get_by_label("Client or group").fill("berlin")
    page.keyboard.press("Enter")
    expect(page.locator("#explanation tr", has_text=LONG)).to_contain_text(
        re.compile(r"named by the deny .*steering\.yaml:\d+")
    )
    site.write(site.config | {"health": {"report_timeout": "2h"}})
    site.process.signal(SIGHUP)
    expect(page.locator("#history")).to_contain_text("health.report_timeout: 1h → 2h")


def test_the_dialog_makes_a_finer_drain_on_enter_and_the_list_lifts_it(site, visit):
    page = visit(site)
    page.get_by_role("button", name="Drain fra-1").click()
    page.get_by_label("Only for group or tag").fill("berlin")
    page.get_by_label("Keep, in %").fill("25")
    page.get_by_label("For how long").fill("soon")
    expect(page.locator("#drain-outcome")).to_contain_text("such as 30m or 2h")
    page.get_by_label("For how long").fill("1h30m")
    page.keyboard.press("Enter")
    expect(page.locator("#drain-error")).to_contain_text("press Enter again")
    expect(page.locator("#drain-outcome")).to_contain_text("Moved37.5%")
    page.get_by_label("Reason").fill(MARKUP)
    page.keyboard.press("Enter")
    expect(page.locator("#drains tbody tr")).to_contain_text("fra-1activeberlin, keeping 25%")
    for part in (page.locator("#drains"), page.locator("#history"), row(page, "fra-1")):
        expect(part).to_contain_text(MARKUP)
    assert page.locator("main img").count() == 0
    wait_for(lambda: site.splits()["berlin", VIDEO][0].get("fra-1") == 4, "the canary")
    page.get_by_role("button", name="Lift drain").press("Enter")
    page.get_by_label("Your name").press("Enter")
    expect(page.locator("#drains")).to_be_hidden()


def test_a_site_is_drained_tonight_in_the_browsers_time(site, visit):
    page, day = visit(site, timezone_id="Asia/Tokyo"), f"{datetime.now() + timedelta(days=2):%F}"
    page.get_by_role("button", name="Drain site south").click()
    page.get_by_label("From, in local time").fill(f"{day}T22:00")
    expect(page.locator("#drain-outcome")).to_contain_text(f"It starts at {day} 13:00 UTC")
    page.locator("#drain-confirm").click()
    expect(page.locator("#drains tbody tr")).to_contain_text("site southcomingall traffic")
    expect(page.locator("#alerts")).to_contain_text("To be drained: south.")
    assert site.get("/v1/drains")["drains"][0]["starts_at"] == f"{day}T13:00:00Z"


def test_another_drain_while_the_dialog_is_open_brings_a_new_what_if(site, visit):
    page = visit(site)
    page.get_by_role("button", name="Drain fra-1").click()
    expect(page.locator("#drain-outcome")).to_contain_text("The caches have room")
    site.api.put("/v1/caches/mil-1/drain", params={"by": "first"})
    expect(page.locator("#drain-error")).to_contain_text("worked out anew")
    expect(page.locator("#drain-outcome")).to_contain_text("would overflow to the origin")
    page.keyboard.press("Escape")
    site.api.put("/v1/caches/mil-1/drain", params={"by": "second"})
    site.wait_for_plans(4)
    for part in (row(page, "mil-1"), page.locator("#history")):
        expect(part).to_contain_text("by first")
        expect(part).not_to_contain_text("second")


def test_a_drain_that_the_controller_is_slow_to_take_waits_and_then_shows_its_result(site, visit):
    page = visit(site)
    page.get_by_role("button", name="Drain lon-1").click()
    expect(page.locator("#drain-confirm")).to_be_enabled()
    site.process.signal_tree(SIGSTOP)
    try:
        page.locator("#drain-confirm").click()
        # Other requests give up after 10 s.
        expect(page.locator("#stale-why")).to_contain_text("does not answer")
        page.keyboard.press("Escape")
        expect(page.locator("#drain-error")).to_contain_text("Waiting for the controller")
        expect(page.locator("#drain-cancel")).to_be_disabled()
    finally:
        site.process.signal_tree(SIGCONT)
    expect(page.locator("#drain-dialog")).to_be_hidden()
    expect(row(page, "lon-1")).to_contain_text("drained")


def test_nothing_leaves_a_phones_screen(site, visit):
    site.api.post("/v1/drains", json={"caches": [LONG], "groups": ["rome"], "reason": "y" * 200})
    page = visit(site, viewport={"width": 360, "height": 700})
    page.get_by_label("Client or group").fill("rome")
    page.keyboard.press("Enter")
    expect(page.locator("#explanation .chosen").first).to_be_visible()
    page.get_by_role("button", name=f"Drain {LONG}").click()
    expect(page.locator("#drain-outcome .figures")).to_be_visible()
    beyond = "(all) => all.filter((e) => e.getBoundingClientRect().right > 360).map((e) => e.outerHTML)"
    assert page.locator("td, dd, button, input").evaluate_all(beyond) == []
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_dead_cache_shows_both_states_a_join_keeps_the_layout_and_ipv6_has_its_own_shares(make_site, visit):
    caches = small_config()["caches"]
    caches["fra-1"]["addresses"].append("2001:db8::10")
    site = make_site(caches=caches, health={"report_timeout": "1s"})
    site.start("controller")
    site.report("lon-1")
    page = visit(site)
    expect(row(page, "lon-1")).to_contain_text("down")
    site.api.put("/v1/caches/lon-1/drain")
    expect(row(page, "lon-1")).to_contain_text("drained down")
    page.get_by_role("button", name="Restore lon-1").click()
    expect(page.locator("#drain-text")).to_contain_text("It is down, so it stays out")
    page.locator("#drain-confirm").click()
    page.get_by_label("Layout").select_option("columns")
    site.api.put("/v1/caches/ber-1", json={"addresses": ["192.0.2.99"], "capacity": 1, "location": [52, 13]})
    expect(page.locator("#map.columns")).to_contain_text("ber-1")
    page.get_by_label("Client or group").fill("berlin")
    page.keyboard.press("Enter")
    addresses = page.get_by_role("group", name="Addresses").locator("tbody tr")
    expect(addresses).to_have_text(["Afra-1192.0.2.10 100.0%", "AAAAfra-12001:db8::10 100.0%"])


def test_a_silent_node_is_in_the_banner_and_can_be_forgotten(make_site, visit):
    site = make_site(env={"STEERING_NAME": "one"})
    site.start("controller")
    node = site.start("dns")
    page = visit(site)
    expect(page.locator("#nodes tbody tr")).to_have_count(2)
    node.stop(SIGKILL)
    expect(page.locator("#alerts")).to_contain_text("Silent: node one.")
    page.get_by_role("button", name="Forget one").click()
    expect(page.locator("#nodes tbody tr")).to_have_count(1)


def test_full_caches_of_a_large_fleet_are_found_and_only_what_changed_is_drawn(make_site, visit):
    """200 caches serve ten groups each, so the map leaves out the lightest links: those of c199."""
    places = {f"c{n}": [35 + n // 20 * 2, n % 20 * 2] for n in range(200)}
    caches = {
        c: {"addresses": [f"198.19.0.{n + 1}"], "capacity": 1000, "location": own, "radius_km": 5}
        for n, (c, own) in enumerate(places.items())
    }
    groups = {
        f"{c}-{k}": {"networks": [f"10.{n}.{k}.0/24"], "location": own}
        for n, (c, own) in enumerate(places.items())
        for k in range(10)
    }
    site = make_site(caches=caches, groups=groups, health={"report_timeout": "1h"})
    process = site.start("controller")
    each = {c: 90 if n < 58 else 1 if n == 199 else 30 for n, c in enumerate(places)}
    report(site, {c: {f"{c}-{k}": load for k in range(10)} for c, load in each.items()})
    site.write(site.config | {"allocation": {"interval": "1h"}})
    process.signal(SIGHUP)
    wait_for(lambda: site.get("/v1/overview")["plan_age_s"] > 1, "the plans to stop")

    page = visit(site)
    expect(page.locator("#verdict")).to_have_text("Worth a look")
    expect(page.locator("#alerts")).to_contain_text("Full: c0, c1, c2 and 55 more.")
    expect(page.locator("#map .ring.full")).to_have_count(58)
    expect(page.locator("#cache-rows .state.full")).to_have_count(50)
    assert (
        sum(value for name, value in site.metrics().items() if name.startswith("steering_cache_full")) == 58
    )
    assert (
        sum(own["full"] for own in json.loads(site.run("status", "--json").stdout)["caches"].values()) == 58
    )

    page.evaluate(COUNT_CHANGES)
    page.wait_for_function("() => changes.length > 100")
    assert set(page.evaluate("changes")) == {"report"}

    page.get_by_label("Filter caches").fill("full")
    page.get_by_role("button", name="Show more (50 of 58)").click()
    expect(page.locator("#cache-rows tr")).to_have_count(58)
    page.get_by_label("Filter caches").fill("c199")
    page.get_by_role("button", name="c199", exact=True).click()
    expect(page.locator("#map-details")).to_contain_text("planned 10from c199-")
