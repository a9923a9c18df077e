import pytest

from steering.model.contracts import Contract
from steering.model.fleet import Fleet
from tests.config.writing import load, refused


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def with_terms(terms):
    return load(
        caches=f"{{fra-1: {{addresses: [192.0.2.10], site: fra, {terms}}}}}", sites=f"{{fra: {{{terms}}}}}"
    )


@pytest.mark.parametrize(
    ("terms", "contract"),
    [
        ("quota: {volume: 25TB}", Contract("quota", 25e12)),
        ("quota: {volume: 1 TiB, period: month, reset_day: 31}", Contract("quota", 2**40, reset_day=31)),
        ("quota: {volume: 5GB, period: 90s}", Contract("quota", 5e9, period_s=90)),
        ("billing: {commit: 500TB, price_per_gb: 0.01}", Contract("commit", 5e14, 0.01)),
        (
            "billing: {percentile: 95, commit_mbps: 1000, price_per_mbps: 0.5}",
            Contract("percentile", 1000, 0.5, 95),
        ),
    ],
)
def test_caches_and_sites_take_contracts_which_travel_with_the_fleet(terms, contract):
    fleet = with_terms(terms).network.fleet
    assert list(fleet.contracts.values()) == [contract, contract]
    assert Fleet.decode(fleet.encoded).contracts == fleet.contracts


@pytest.mark.parametrize(
    ("terms", "key", "form"),
    [
        ("quota: {volume: 25}", "quota.volume", "with its unit, such as 500GB, 25TB"),
        ("quota: {volume: 25TX}", "quota.volume", "such as 500GB, 25TB"),
        ("quota: {volume: 25Tb}", "quota.volume", "such as 500GB, 25TB"),
        ("quota: {volume: 1TB, period: weekly}", "quota.period", "month, or a duration"),
        ("quota: 25TB", "quota", "{volume: 25TB}"),
        ("quota: {volume: 1TB, period: 30}", "quota.period", "such as 24h or 7d"),
        ("quota: {volume: 1TB, period: 0s}", "quota.period", "from 1s to 366d"),
        ("quota: {volume: 1TB, reset_day: 32}", "quota.reset_day", "31"),
        ("quota: {volume: 1TB, period: 7d, reset_day: 2}", "quota", "only with period: month"),
        (
            "billing: {percentile: 0.95, price_per_mbps: 1}",
            "billing.percentile",
            "from 50 to 100, such as 95",
        ),
        ("billing: {commit: 1TB}", "billing", "{commit: 500TB, price_per_gb: 0.01}"),
        ("billing: {percentile: 95, price_per_gb: 1}", "billing", "price_per_mbps: 0.5}"),
    ],
)
def test_a_bad_contract_gets_its_line_and_the_allowed_form(terms, key, form):
    of_cache, of_site = sorted(refused(with_terms, terms))
    assert of_cache.startswith(f"steering.yaml:3: caches.fra-1.{key}: ")
    assert of_site.startswith(f"steering.yaml:5: sites.fra.{key}: ")
    assert form in of_cache
