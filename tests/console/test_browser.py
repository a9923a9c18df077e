"""The console in headless Chromium, against real processes."""

from signal import SIGCONT, SIGHUP, SIGSTOP

import pytest
from playwright.sync_api import expect

from tests.support.feedback import start_with_feedback
from tests.support.machine import wait_for
from tests.support.processes import spawning
from tests.support.site import VIDEO, Site, small_config

IMAGES = "images.cdn.example.com"
MARKUP = "<img src=x onerror=alert(1)>"
TOKEN = "a-token-for-the-console-tests"
FLOWS = {"fra-1": ("berlin", VIDEO, 600), "lon-1": ("dublin", IMAGES, 300), "mil-1": (MARKUP, VIDEO, 100)}
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("console")
    config = small_config(
        health={"report_timeout": "1h"}, allocation={"interval": "500ms", "policy": "closest"}
    )
    config["domains"][IMAGES] = config["domains"][VIDEO]
    config["groups"][MARKUP] = config["groups"].pop("rome")
    with spawning(folder) as spawn:
        site = Site(folder, spawn, config)
        site.process = site.start()

        def settled():
            for cache, (group, domain, load) in FLOWS.items():
                site.report(
                    cache, load, hit_ratio=0.93, flows=[{"domain": domain, "group": group, "load": load}]
                )
            return site.get("/v1/overview")["plan"]["demand"] == pytest.approx(1000)

        wait_for(settled, "the demand")
        yield site


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A controller with a token, one cache, no origin and no coordinates."""
    folder = tmp_path_factory.mktemp("guarded")
    caches = {"only-1": {"addresses": ["192.0.2.10"], "capacity": 10}}
    with spawning(folder) as spawn:
        config = small_config(domains={VIDEO: {}}, caches=caches, groups={})
        site = Site(folder, spawn, config, {"STEERING_API_TOKEN": TOKEN})
        site.process = site.start("controller")
        yield site


def row(page, cache):
    return page.locator("#cache-rows tr", has_text=cache)


def sign_in(page, token):
    page.get_by_label("Token", exact=True).fill(token)
    page.keyboard.press("Enter")


def test_it_shows_the_fleet_and_filters_the_map_by_domain(site, visit):
    page = visit(site)
    expect(page.locator("#verdict")).to_have_text("All is well")
    expect(row(page, "fra-1")).to_contain_text("up600 / 1,00060%93%")
    expect(page.locator(".trend.demand strong")).to_have_text("1,000")
    expect(page.locator("#map .link")).to_have_count(3)
    page.get_by_label("Domain to show").select_option(IMAGES)
    expect(page.locator("#map .link")).to_have_count(1)
    page.get_by_role("button", name="lon-1", exact=True).click()
    expect(page.locator("#map-details")).to_contain_text(f"planned 300 for {IMAGES}from dublin100%")


def test_it_explains_a_client_and_shows_names_as_text(site, visit):
    page = visit(site)
    page.get_by_label("Client or group").fill("198.18.3.9")
    page.keyboard.press("Enter")
    expect(page.locator("#explanation")).to_contain_text(f"{MARKUP}network 198.18.3.0/24")
    expect(page.locator("#explanation .chosen")).to_contain_text("mil-1100.0%")
    page.get_by_role("button", name="mil-1", exact=True).click()
    expect(page.locator("#map-details")).to_contain_text(f"from {MARKUP}")
    expect(page.locator("#map")).to_contain_text("<img src=x")
    page.get_by_label("Client or group").fill("<b>nobody</b>")
    page.keyboard.press("Enter")
    expect(page.locator("#explanation")).to_contain_text("no group is called '<b>nobody</b>'")
    assert page.locator("main img, main b").count() == 0


def test_the_map_zooms_by_keyboard_and_a_click_on_a_group_leads_to_its_explanation(site, visit):
    page = visit(site)
    expect(page.locator("#map .dot").first).to_be_visible()
    page.locator("#map").press("+")
    expect(page.locator("#map")).to_have_class("zoomed")
    page.keyboard.press("+")
    page.keyboard.press("+")
    expect(page.locator("#map text.cache")).to_have_count(0)
    page.get_by_role("button", name="mil-1", exact=True).press("Enter")
    expect(page.locator("#map text.cache")).to_have_text(["mil-1"])
    page.locator("#map").press("Escape")
    page.keyboard.press("0")
    expect(page.locator("#map")).not_to_have_class("zoomed")
    x, y = page.evaluate("""() => {
        const { x, y, width } = document.querySelector("#map .dot").getBoundingClientRect();
        return [x + width / 2, y + width / 2];
    }""")
    page.mouse.click(x, y)
    page.get_by_role("button", name="Explain this group").click()
    expect(page.locator("#explanation")).to_contain_text("Groupberlin")


def test_the_what_if_form_names_the_losses_that_cannot_be_absorbed(site, visit):
    page = visit(site)
    page.get_by_label("Policy").select_option("greedy")
    page.get_by_label("Multiply demand by").fill("2")
    page.get_by_label("Also lose each cache in turn").check()
    page.get_by_role("button", name="Try it").click()
    expect(page.locator("#outcome")).to_contain_text("The caches have room for all of the demand.")
    expect(page.locator("#outcome")).to_contain_text("The fleet cannot absorb the loss of")


def test_it_fits_a_narrow_screen_and_follows_the_colour_scheme(site, visit):
    page = visit(site, viewport={"width": 360, "height": 700}, color_scheme="dark")
    page.get_by_label("Client or group").fill("berlin")
    page.keyboard.press("Enter")
    expect(page.locator("#explanation .chosen")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    for part in (page.get_by_role("button", name="Drain fra-1"), page.get_by_text("the nearest available")):
        box = part.bounding_box()
        assert box["x"] + box["width"] <= 360
    expect(page.locator("body")).to_have_css("background-color", "rgb(12, 16, 24)")
    page.emulate_media(color_scheme="light")
    expect(page.locator("body")).to_have_css("background-color", "rgb(243, 245, 248)")


def test_the_api_page_renders_without_an_outside_request(site, visit):
    expect(visit(site, "/docs").get_by_text("/v1/what-if")).to_be_visible()


def test_a_drain_by_keyboard_shows_the_what_if_first_and_changes_the_dns_answer(site, visit):
    page = visit(site)
    button = page.get_by_role("button", name="Drain lon-1")
    button.press("Enter")
    expect(page.locator("#drain-outcome")).to_contain_text("Moved30.0%")
    page.keyboard.press("Escape")
    shown = page.locator("#plan").inner_text()
    expect(page.locator("#plan")).not_to_have_text(shown)
    expect(button).to_be_focused()
    assert set(site.answer("dublin", IMAGES)) == {"lon-1"}

    page.keyboard.press("Enter")
    expect(page.locator("#drain-outcome")).to_contain_text("Moved30.0%")
    page.get_by_label("Your name").fill(MARKUP)
    page.locator("#drain-confirm").press("Enter")
    wait_for(lambda: set(site.answer("dublin", IMAGES)) == {"fra-1"}, "the new answer")
    expect(page.locator("#alerts")).to_contain_text("Drained: lon-1.")
    expect(page.locator("#history")).to_contain_text(f"lon-1 drained by {MARKUP}")

    expect(page.get_by_role("button", name="Restore lon-1")).to_be_focused()
    page.keyboard.press("Enter")
    page.locator("#drain-confirm").press("Enter")
    wait_for(lambda: "lon-1" in site.answer("dublin", IMAGES), "the old answer")


def test_the_fixture_lets_a_page_reach_its_site_while_the_test_waits_on_something_else(site, visit):
    visit(site).evaluate("() => { setTimeout(fetch, 200, 'v1/caches/mil-1/drain', { method: 'PUT' }) }")
    wait_for(lambda: site.states()["mil-1"] == "drained", "the page's request")
    site.api.delete("/v1/caches/mil-1/drain")


def test_it_asks_for_the_token_and_a_viewer_cannot_drain(guarded, visit):
    page = visit(guarded)
    sign_in(page, "not-the-token")
    expect(page.locator("#token-error")).to_contain_text("the token is wrong")
    sign_in(page, guarded.get("/v1/tokens/read-only")["token"])
    expect(row(page, "only-1")).to_be_visible()
    expect(page.get_by_role("button", name="Drain only-1")).to_have_count(0)
    page.get_by_role("button", name="Sign out").click()
    sign_in(page, TOKEN)
    expect(page.get_by_role("button", name="Drain only-1")).to_be_visible()


def test_a_drain_that_would_strand_a_domain_must_be_confirmed_twice(guarded, visit):
    page = visit(guarded)
    sign_in(page, TOKEN)
    page.get_by_role("button", name="Drain only-1").click()
    expect(page.locator("#drain-outcome")).to_contain_text(f"must be forced: {VIDEO}")
    page.locator("#drain-confirm").click()
    expect(page.locator("#drain-error")).to_contain_text("SERVFAIL")
    assert guarded.get("/v1/caches")["caches"]["only-1"]["state"] == "up"
    page.get_by_role("button", name="Drain anyway").click()
    expect(row(page, "only-1")).to_contain_text("drained")
    expect(page.locator("#status")).to_contain_text(f"Answering SERVFAIL, with every cache drained: {VIDEO}.")
    guarded.api.delete("/v1/caches/only-1/drain")


def test_it_lays_out_columns_without_coordinates_follows_a_reload_and_says_when_it_is_stale(guarded, visit):
    page = visit(guarded)
    sign_in(page, TOKEN)
    expect(page.locator("#map.columns text")).to_have_text(["GROUPS", "CACHES", "only-1", "default"])
    guarded.write(guarded.config | {"domains": {VIDEO: {}, IMAGES: {}}})
    guarded.process.signal(SIGHUP)
    expect(page.locator("#map-domain option")).to_have_text(["All domains", VIDEO, IMAGES])
    guarded.process.signal(SIGSTOP)
    try:
        expect(page.get_by_text("This page is stale.")).to_be_visible()
    finally:
        guarded.process.signal(SIGCONT)
    expect(page.locator("#stale")).to_be_hidden()


def test_the_files_need_no_token_and_forbid_inline_script(guarded):
    for path in ("/", "/console/main.js"):
        reply = guarded.api.get(path, headers={"Authorization": ""})
        assert reply.status_code == 200
        assert "script-src 'self';" in reply.headers["Content-Security-Policy"]
    assert guarded.api.get("/console/alerts.py").status_code == 404


def test_it_says_that_clients_are_not_following_the_plan_and_what_is_kept_free(tmp_path, spawn, visit):
    page = visit(start_with_feedback(tmp_path, spawn))
    expect(page.locator("#alerts")).to_contain_text(f"Clients are not following the plan for {VIDEO}")
    expect(page.locator("#alerts")).to_contain_text("answer: single")
    expect(page.locator("#alerts")).to_contain_text("shop.example.org (140)")
    expect(row(page, "fra-1")).to_contain_text("Kept free: 200 for excess")
    expect(row(page, "mil-1")).not_to_contain_text("Kept free")


def test_it_shows_spending_once_a_priced_cache_has_joined_and_what_each_loss_would_cost(make_site, visit):
    site = make_site(caches={"fra-1": small_config()["caches"]["fra-1"]}, health={"report_timeout": "1h"})
    site.start("controller")
    site.report("fra-1", 600, flows=[{"domain": VIDEO, "group": "berlin", "load": 600}])
    page = visit(site)
    expect(page.locator(".trend.demand strong")).to_have_text("600")
    expect(page.locator(".trend.spending")).to_be_hidden()
    site.api.put("/v1/caches/hired", json={"host": "cdn.example", "capacity": 50_000, "price": 0.5})
    expect(page.locator(".trend.spending strong")).to_have_text("0")
    expect(page.locator("#verdict")).to_have_text("All is well")
    expect(page.locator("#history-table")).to_contain_text("hired added")
    page.get_by_label("Also lose each cache in turn").check()
    page.get_by_role("button", name="Try it").click()
    expect(page.locator("#outcome tr", has_text="fra-1")).to_contain_text("+300")
    site.api.put("/v1/caches/fra-1/drain")
    expect(page.locator(".trend.spending strong")).to_have_text("300")
    expect(row(page, "hired")).to_contain_text("Spending 300")
    site.api.delete("/v1/caches/hired")
    expect(row(page, "hired")).to_have_count(0)
