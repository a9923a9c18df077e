# Run with `promtool test rules alerts.test.yml`. Samples are a minute apart; `1x4` is five ones.
rule_files: [alerts.yml]
evaluation_interval: 30s

tests:
  - name: a plan is stale once no controller has seen a new one
    interval: 1m
    input_series:
      - {series: 'steering_plan_interval_seconds{instance="a"}', values: 10x20}
      - {series: 'steering_plan_age_seconds{instance="a"}', values: 5+60x20}
      - {series: 'steering_plan_age_seconds{instance="b"}', values: 5x9 65+60x10}
    promql_expr_test:
      - eval_time: 9m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringPlanStale", alertstate="firing"})
        exp_samples: []
      - eval_time: 12m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringPlanStale", alertstate="firing"})
        exp_samples: [{labels: '{}', value: 1}]

  - name: a long interval is no staleness, but the loss of every controller is
    interval: 1m
    input_series:
      - {series: 'steering_plan_interval_seconds{instance="a"}', values: 600x9 stale}
      - {series: 'steering_plan_age_seconds{instance="a"}', values: 5+60x9 stale}
    promql_expr_test:
      - eval_time: 9m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringPlanStale", alertstate="firing"})
        exp_samples: []
      - eval_time: 12m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringPlanStale", alertstate="firing"})
        exp_samples: [{labels: '{}', value: 1}]

  - name: mass silence fires during the hold and after it, until reports return
    interval: 1m
    input_series:
      - {series: 'steering_store_up{instance="a"}', values: 1x30}
      - {series: 'steering_plan_held{instance="a"}', values: 0x4 1x9 0x15}
      - {series: 'steering_cache_never_reported{instance="a", cache="fra-1"}', values: 0x30}
      - {series: 'steering_cache_reported_load{instance="a", cache="fra-1"}', values: 9x9 stale _x14 9x5}
    promql_expr_test:
      - eval_time: 4m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringReportsSilent", alertstate="firing"})
        exp_samples: []
      - eval_time: 6m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringReportsSilent", alertstate="firing"})
        exp_samples: [{labels: '{}', value: 1}]
      - eval_time: 20m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringReportsSilent", alertstate="firing"})
        exp_samples: [{labels: '{}', value: 1}]
      - eval_time: 27m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringReportsSilent", alertstate="firing"})
        exp_samples: []

  - name: a suspect checker fires, but not from a controller that has lost Redis
    interval: 1m
    input_series:
      - {series: 'steering_store_up{instance="a"}', values: 1x12}
      - {series: 'steering_checks_held{instance="a"}', values: 0x2 1x4 0x4}
      - {series: 'steering_store_up{instance="b"}', values: 0x12}
      - {series: 'steering_checks_held{instance="b"}', values: 1x12}
    promql_expr_test:
      - eval_time: 2m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringCheckerSuspect", alertstate="firing"})
        exp_samples: []
      - eval_time: 5m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringCheckerSuspect", alertstate="firing"})
        exp_samples: [{labels: '{}', value: 1}]
      - eval_time: 10m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringCheckerSuspect", alertstate="firing"})
        exp_samples: []

  - name: a fleet that has yet to report is not silent
    interval: 1m
    input_series:
      - {series: 'steering_store_up{instance="a"}', values: 1x5}
      - {series: 'steering_plan_held{instance="a"}', values: 0x5}
      - {series: 'steering_cache_never_reported{instance="a", cache="fra-1"}', values: 1x5}
    promql_expr_test:
      - eval_time: 5m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringReportsSilent", alertstate="firing"})
        exp_samples: []

  - name: a Redis failover is quiet, and a lasting loss is not
    interval: 1m
    input_series:
      - {series: 'steering_store_up{instance="a"}', values: 1 0 1 1 0x5}
      - {series: 'steering_dns_store_up{instance="n"}', values: 1 0 1 1 0x5}
    promql_expr_test:
      - eval_time: 1m30s
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringStoreUnreachable", alertstate="firing"})
        exp_samples: []
      - eval_time: 7m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringStoreUnreachable", alertstate="firing"})
        exp_samples: [{labels: '{instance="a"}', value: 1}, {labels: '{instance="n"}', value: 1}]

  - name: one patched plan is quiet, and a run of them is not
    interval: 1m
    input_series:
      - {series: 'steering_store_up{instance="a"}', values: 1x15}
      - {series: 'steering_plan_patched{instance="a"}', values: 0 1 0 0 1x11}
    promql_expr_test:
      - eval_time: 1m30s
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringPolicyFailing", alertstate="firing"})
        exp_samples: []
      - eval_time: 10m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringPolicyFailing", alertstate="firing"})
        exp_samples: [{labels: '{}', value: 1}]

  - name: a failed reload fires on controllers and nodes, until one succeeds
    interval: 1m
    input_series:
      - {series: 'steering_config_reload_failed{instance="a"}', values: 0 0 1 1 1 0}
      - {series: 'steering_dns_last_reload_successful{instance="n"}', values: 1 1 0 0 0 1}
    promql_expr_test:
      - eval_time: 1m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringReloadFailed", alertstate="firing"})
        exp_samples: []
      - eval_time: 4m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringReloadFailed", alertstate="firing"})
        exp_samples: [{labels: '{instance="a"}', value: 1}, {labels: '{instance="n"}', value: 1}]
      - eval_time: 5m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringReloadFailed", alertstate="firing"})
        exp_samples: []

  - name: a restart is quiet, and so are other jobs
    interval: 1m
    input_series:
      - {series: 'up{job="steering-dns", instance="n"}', values: 1 0 1 0x5}
      - {series: 'up{job="other", instance="o"}', values: 0x8}
    promql_expr_test:
      - eval_time: 1m30s
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringTargetDown", alertstate="firing"})
        exp_samples: []
      - eval_time: 6m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringTargetDown", alertstate="firing"})
        exp_samples: [{labels: '{job="steering-dns", instance="n"}', value: 1}]

  - name: a cache that two controllers see down fires once, and not while drained
    interval: 1m
    input_series:
      - {series: 'steering_store_up{instance="a"}', values: 1x9}
      - {series: 'steering_store_up{instance="b"}', values: 1x9}
      - {series: 'steering_cache_state{instance="a", cache="fra-1", state="down"}', values: 0 0 1 1 1 0x4}
      - {series: 'steering_cache_state{instance="b", cache="fra-1", state="down"}', values: 0 0 1 1 1 0x4}
      - {series: 'steering_cache_state{instance="a", cache="fra-1", state="drained"}', values: 0x4 1x4}
    promql_expr_test:
      - eval_time: 1m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringCacheDown", alertstate="firing"})
        exp_samples: []
      - eval_time: 4m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringCacheDown", alertstate="firing"})
        exp_samples: [{labels: '{cache="fra-1"}', value: 1}]
      - eval_time: 8m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringCacheDown", alertstate="firing"})
        exp_samples: []

  - name: a controller without Redis is not believed
    interval: 1m
    input_series:
      - {series: 'steering_store_up{instance="a"}', values: 1x5}
      - {series: 'steering_store_up{instance="b"}', values: 0x5}
      - {series: 'steering_cache_state{instance="a", cache="fra-1", state="down"}', values: 0x5}
      - {series: 'steering_cache_state{instance="b", cache="fra-1", state="down"}', values: 1x5}
    promql_expr_test:
      - eval_time: 5m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringCacheDown", alertstate="firing"})
        exp_samples: []

  - name: a new cache has time to report, and a drained one need not
    interval: 1m
    input_series:
      - {series: 'steering_store_up{instance="a"}', values: 1x20}
      - {series: 'steering_cache_never_reported{instance="a", cache="new"}', values: 1x20}
      - {series: 'steering_cache_state{instance="a", cache="new", state="up"}', values: 1x20}
      - {series: 'steering_cache_never_reported{instance="a", cache="drained"}', values: 1x20}
      - {series: 'steering_cache_state{instance="a", cache="drained", state="up"}', values: 0x20}
    promql_expr_test:
      - eval_time: 10m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringCacheNeverReported", alertstate="firing"})
        exp_samples: []
      - eval_time: 16m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringCacheNeverReported", alertstate="firing"})
        exp_samples: [{labels: '{cache="new"}', value: 1}]

  - name: two controllers' 4% is not 8%
    interval: 1m
    input_series:
      - {series: 'steering_store_up{instance="a"}', values: 1x30}
      - {series: 'steering_store_up{instance="b"}', values: 1x30}
      - {series: 'steering_plan_origin_ratio{instance="a"}', values: 0.04x14 0.2x15}
      - {series: 'steering_plan_origin_ratio{instance="b"}', values: 0.04x14 0.2x15}
    promql_expr_test:
      - eval_time: 14m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringOverflowToOrigin", alertstate="firing"})
        exp_samples: []
      - eval_time: 20m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringOverflowToOrigin", alertstate="firing"})
        exp_samples: []
      - eval_time: 26m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringOverflowToOrigin", alertstate="firing"})
        exp_samples: [{labels: '{}', value: 1}]

  - name: a drop fires, but not a small one, a ratio that was always low, or an idle cache's
    interval: 1m
    input_series:
      - {series: 'steering_cache_hit_ratio{cache="dropped"}', values: 0.95x59 0.6x30}
      - {series: 'steering_cache_reported_load{cache="dropped"}', values: 500x90}
      - {series: 'steering_cache_capacity{cache="dropped"}', values: 1000x90}
      - {series: 'steering_cache_hit_ratio{cache="dipped"}', values: 0.95x59 0.85x30}
      - {series: 'steering_cache_reported_load{cache="dipped"}', values: 500x90}
      - {series: 'steering_cache_capacity{cache="dipped"}', values: 1000x90}
      - {series: 'steering_cache_hit_ratio{cache="low"}', values: 0.4x90}
      - {series: 'steering_cache_reported_load{cache="low"}', values: 500x90}
      - {series: 'steering_cache_capacity{cache="low"}', values: 1000x90}
      - {series: 'steering_cache_hit_ratio{cache="idle"}', values: 0.95x59 0.1x30}
      - {series: 'steering_cache_reported_load{cache="idle"}', values: 5x90}
      - {series: 'steering_cache_capacity{cache="idle"}', values: 1000x90}
    promql_expr_test:
      - eval_time: 59m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringHitRatioDrop", alertstate="firing"})
        exp_samples: []
      - eval_time: 80m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringHitRatioDrop", alertstate="firing"})
        exp_samples: [{labels: '{cache="dropped"}', value: 1}]

  - name: lasting excess and ignored weights fire, and swing, crumbs and stale figures do not
    interval: 1m
    input_series:
      - {series: 'steering_store_up{instance="a"}', values: 1x20}
      - {series: 'steering_store_up{instance="cut-off"}', values: 0x20}
      - {series: 'steering_cache_excess_load{instance="a", cache="over"}', values: 200x20}
      - {series: 'steering_cache_capacity{instance="a", cache="over"}', values: 1000x20}
      - {series: 'steering_cache_state{instance="a", cache="over", state="up"}', values: 1x20}
      - {series: 'steering_cache_excess_load{instance="a", cache="drained"}', values: 200x20}
      - {series: 'steering_cache_capacity{instance="a", cache="drained"}', values: 1000x20}
      - {series: 'steering_cache_state{instance="a", cache="drained", state="up"}', values: 0x20}
      - {series: 'steering_cache_excess_load{instance="a", cache="calm"}', values: 200x4 5x15}
      - {series: 'steering_cache_swing_load{instance="a", cache="calm"}', values: 200x20}
      - {series: 'steering_cache_capacity{instance="a", cache="calm"}', values: 1000x20}
      - {series: 'steering_cache_state{instance="a", cache="calm", state="up"}', values: 1x20}
      - {series: 'steering_cache_excess_load{instance="cut-off", cache="calm"}', values: 200x20}
      - {series: 'steering_cache_capacity{instance="cut-off", cache="calm"}', values: 1000x20}
      - {series: 'steering_cache_state{instance="cut-off", cache="calm", state="up"}', values: 1x20}
      - {series: 'steering_domain_unruly{instance="a", domain="v.example", answer="weighted"}', values: 1x20}
      - {series: 'steering_domain_unruly{instance="a", domain="w.example", answer="weighted"}', values: 0x20}
      - {series: 'steering_domain_unruly{instance="cut-off", domain="w.example", answer="weighted"}', values: 1x20}
    promql_expr_test:
      - eval_time: 9m
        expr: count by (cache, domain) (ALERTS{alertname="SteeringPlanNotFollowed", alertstate="firing"})
        exp_samples: []
      - eval_time: 12m
        expr: count by (cache, domain) (ALERTS{alertname="SteeringPlanNotFollowed", alertstate="firing"})
        exp_samples: [{labels: '{cache="over"}', value: 1}, {labels: '{domain="v.example"}', value: 1}]

  - name: load that is not believed fires once it lasts
    interval: 1m
    input_series:
      - {series: 'steering_store_up{instance="a"}', values: 1x9}
      - {series: 'steering_cache_disbelieved_load{instance="a", cache="liar"}', values: 9000x9}
      - {series: 'steering_cache_disbelieved_load{instance="a", cache="once"}', values: 9000 0x8}
    promql_expr_test:
      - eval_time: 4m
        expr: count by (cache) (ALERTS{alertname="SteeringReportsNotBelieved", alertstate="firing"})
        exp_samples: []
      - eval_time: 6m
        expr: count by (cache) (ALERTS{alertname="SteeringReportsNotBelieved", alertstate="firing"})
        exp_samples: [{labels: '{cache="liar"}', value: 1}]

  - name: a controller or a node that cannot save its state fires, and one slow write does not
    interval: 1m
    input_series:
      - {series: 'steering_state_saved{instance="a"}', values: 0x9}
      - {series: 'steering_state_saved{instance="b"}', values: 0 1x8}
      - {series: 'steering_dns_state_saved{instance="n"}', values: 0x9}
    promql_expr_test:
      - eval_time: 1m
        expr: count by (instance) (ALERTS{alertname="SteeringStateNotSaved", alertstate="firing"})
        exp_samples: []
      - eval_time: 3m
        expr: count by (instance) (ALERTS{alertname="SteeringStateNotSaved", alertstate="firing"})
        exp_samples: [{labels: '{instance="a"}', value: 1}, {labels: '{instance="n"}', value: 1}]

  - name: one answering node is enough
    interval: 1m
    input_series:
      - {series: 'steering_dns_workers{instance="m"}', values: 1 stale}
      - {series: 'steering_dns_workers{instance="n"}', values: 2x4 0x4}
    promql_expr_test:
      - eval_time: 4m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringNoNodeAnswering", alertstate="firing"})
        exp_samples: []
      - eval_time: 7m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringNoNodeAnswering", alertstate="firing"})
        exp_samples: [{labels: '{}', value: 1}]

  - name: a node is behind if its plan is older than the controllers', or if it has none
    interval: 1m
    input_series:
      - {series: 'steering_plan_version{instance="a"}', values: 100+6x9}
      - {series: 'steering_plan_age_seconds{instance="a"}', values: 5x9}
      - {series: 'steering_dns_plan_age_seconds{instance="current"}', values: 9x9}
      - {series: 'steering_dns_plan_age_seconds{instance="stuck"}', values: 9x4 69+60x4}
      - {series: 'steering_dns_plan_version{instance="new"}', values: 0x9}
    promql_expr_test:
      - eval_time: 30s
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringNodeBehind", alertstate="firing"})
        exp_samples: []
      - eval_time: 4m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringNodeBehind", alertstate="firing"})
        exp_samples: [{labels: '{instance="new"}', value: 1}]
      - eval_time: 7m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringNodeBehind", alertstate="firing"})
        exp_samples: [{labels: '{instance="new"}', value: 1}, {labels: '{instance="stuck"}', value: 1}]

  - name: no node is behind while nothing is published
    interval: 1m
    input_series:
      - {series: 'steering_plan_age_seconds{instance="a"}', values: 5+60x9}
      - {series: 'steering_dns_plan_age_seconds{instance="n"}', values: 9+60x9}
    promql_expr_test:
      - eval_time: 9m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringNodeBehind", alertstate="firing"})
        exp_samples: []

  - name: a path that stays broken fires once for all controllers, and one that mends at once does not
    interval: 1m
    input_series:
      - {series: 'steering_store_up{instance="a"}', values: 1x20}
      - {series: 'steering_store_up{instance="b"}', values: 1x20}
      - {series: 'steering_path_broken{instance="a", group="rome", cache="mil-1", cause="slow"}', values: 1 1 stale}
      - {series: 'steering_path_broken{instance="a", group="oslo", cache="fra-1", cause="silent"}', values: _x5 1x9 stale}
      - {series: 'steering_path_broken{instance="b", group="oslo", cache="fra-1", cause="silent"}', values: _x5 1x9 stale}
    promql_expr_test:
      - eval_time: 3m
        expr: count by (group, cache) (ALERTS{alertname="SteeringPathBroken", alertstate="firing"})
        exp_samples: []
      - eval_time: 9m
        expr: count by (group, cache) (ALERTS{alertname="SteeringPathBroken", alertstate="firing"})
        exp_samples: [{labels: '{group="oslo", cache="fra-1"}', value: 1}]
      - eval_time: 18m
        expr: count by (group, cache) (ALERTS{alertname="SteeringPathBroken", alertstate="firing"})
        exp_samples: []

  - name: a cache whose round trips stay impossible fires
    interval: 1m
    input_series:
      - {series: 'steering_store_up{instance="a"}', values: 1x40}
      - {series: 'steering_rtt_distrusted_caches{instance="a"}', values: 0x19 1x20}
    promql_expr_test:
      - eval_time: 30m
        expr: count(ALERTS{alertname="SteeringRoundTripsNotBelieved", alertstate="firing"})
        exp_samples: []
      - eval_time: 38m
        expr: count(ALERTS{alertname="SteeringRoundTripsNotBelieved", alertstate="firing"})
        exp_samples: [{labels: '{}', value: 1}]

  - name: lasting SERVFAIL fires, and other errors do not
    interval: 1m
    input_series:
      - {series: 'steering_dns_queries_total{instance="n", type="A", rcode="REFUSED"}', values: 0+600x20}
      - {series: 'steering_dns_queries_total{instance="n", type="A", rcode="SERVFAIL"}', values: 0x9 60+60x10}
    promql_expr_test:
      - eval_time: 9m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringServfail", alertstate="firing"})
        exp_samples: []
      - eval_time: 16m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringServfail", alertstate="firing"})
        exp_samples: [{labels: '{instance="n"}', value: 1}]

  - name: lost queries fire, and junk packets do not
    interval: 1m
    input_series:
      - {series: 'steering_dns_queries_total{instance="n", type="A", rcode="NOERROR"}', values: 0+6000x20}
      - {series: 'steering_dns_dropped_total{instance="n", reason="short"}', values: 0+6000x20}
      - {series: 'steering_dns_dropped_total{instance="n", reason="overflow"}', values: 0x9 300+300x10}
    promql_expr_test:
      - eval_time: 9m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringQueriesDropped", alertstate="firing"})
        exp_samples: []
      - eval_time: 18m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringQueriesDropped", alertstate="firing"})
        exp_samples: [{labels: '{instance="n"}', value: 1}]

  - name: signatures that run out or come from the future fire, and those of a clock an hour off do not
    interval: 1m
    input_series:
      - {series: 'steering_dns_signature_expiry_timestamp_seconds{instance="old", zone="z"}', values: 864000x20}
      - {series: 'steering_dns_signature_expiry_timestamp_seconds{instance="hour", zone="z"}', values: 1213200x20}
      - {series: 'steering_dns_clock_timestamp_seconds{instance="hour"}', values: 3600+60x20}
      - {series: 'steering_dns_clock_timestamp_seconds{instance="unsigned"}', values: 86400x20}
      - {series: 'steering_dns_clock_timestamp_seconds{instance="ahead"}', values: 0+60x9 86400x10}
      - {series: 'steering_dns_signature_expiry_timestamp_seconds{instance="behind", zone="z"}', values: 864000x9 500000x10}
      - {series: 'steering_dns_signature_expiry_timestamp_seconds{instance="ahead", zone="z"}', values: 864000x20}
    promql_expr_test:
      - eval_time: 9m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringSignatureTime", alertstate="firing"})
        exp_samples: []
      - eval_time: 16m
        expr: count by (job, instance, cache) (ALERTS{alertname="SteeringSignatureTime", alertstate="firing"})
        exp_samples: [{labels: '{instance="behind"}', value: 1}, {labels: '{instance="ahead"}', value: 1}]

  - name: a spent quota fires, and one that is paced does not
    interval: 1m
    input_series:
      - {series: 'steering_store_up{instance="a"}', values: 1x20}
      - {series: 'steering_usage_spent{instance="a", scope="cache", name="vps", kind="quota"}', values: 0x9 1x10}
      - {series: 'steering_usage_spent{instance="a", scope="site", name="fra", kind="quota"}', values: 0x20}
    promql_expr_test:
      - eval_time: 9m
        expr: count by (name) (ALERTS{alertname="SteeringQuotaSpent", alertstate="firing"})
        exp_samples: []
      - eval_time: 15m
        expr: count by (name) (ALERTS{alertname="SteeringQuotaSpent", alertstate="firing"})
        exp_samples: [{labels: '{name="vps"}', value: 1}]

  - name: a commit that stays exceeded fires, and one that is used in full or exceeded for an hour does not
    interval: 5m
    input_series:
      - {series: 'steering_store_up{instance="a"}', values: 1x90}
      - {series: 'steering_usage_expected_ratio{instance="a", name="over", kind="commit"}', values: 1.3x90}
      - {series: 'steering_usage_expected_ratio{instance="a", name="full", kind="percentile"}', values: 1.01x90}
      - {series: 'steering_usage_expected_ratio{instance="a", name="brief", kind="commit"}', values: 2x12 1x78}
    promql_expr_test:
      - eval_time: 1h
        expr: count by (name) (ALERTS{alertname="SteeringCommitExceeded", alertstate="firing"})
        exp_samples: []
      - eval_time: 7h
        expr: count by (name) (ALERTS{alertname="SteeringCommitExceeded", alertstate="firing"})
        exp_samples: [{labels: '{name="over"}', value: 1}]

  - name: a node that stays silent fires, and a restart or the view of a cut-off controller does not
    interval: 1m
    input_series:
      - {series: 'steering_store_up{instance="a"}', values: 1x40}
      - {series: 'steering_store_up{instance="b"}', values: 0x40}
      - {series: 'steering_node_silent{instance="a", role="node", node="ns1"}', values: 0x3 1 0x5 1x20}
      - {series: 'steering_node_silent{instance="b", role="node", node="ns2"}', values: 1x40}
    promql_expr_test:
      - eval_time: 6m
        expr: count by (node) (ALERTS{alertname="SteeringNodeSilent", alertstate="firing"})
        exp_samples: []
      - eval_time: 15m
        expr: count by (node) (ALERTS{alertname="SteeringNodeSilent", alertstate="firing"})
        exp_samples: [{labels: '{node="ns1"}', value: 1}]

  - name: a config that stays different fires, and a rollout of ten minutes does not
    interval: 1m
    input_series:
      - {series: 'steering_store_up{instance="a"}', values: 1x40}
      - {series: 'steering_store_up{instance="b"}', values: 0x40}
      - {series: 'steering_node_drifted{instance="a", role="node", node="ns1"}', values: 1x40}
      - {series: 'steering_node_drifted{instance="a", role="node", node="ns2"}', values: 1x10 0x30}
    promql_expr_test:
      - eval_time: 12m
        expr: count by (node) (ALERTS{alertname="SteeringConfigDrift", alertstate="firing"})
        exp_samples: []
      - eval_time: 20m
        expr: count by (node) (ALERTS{alertname="SteeringConfigDrift", alertstate="firing"})
        exp_samples: [{labels: '{node="ns1"}', value: 1}]

  - name: a blocked drain fires, and one that is to come does not
    interval: 1m
    input_series:
      - {series: 'steering_store_up{instance="a"}', values: 1x40}
      - {series: 'steering_store_up{instance="b"}', values: 0x40}
      - {series: 'steering_drains{instance="a", state="coming"}', values: 1x9 0x20}
      - {series: 'steering_drains{instance="a", state="blocked"}', values: 0x9 1x20}
    promql_expr_test:
      - eval_time: 9m
        expr: count by (state) (ALERTS{alertname="SteeringDrainBlocked", alertstate="firing"})
        exp_samples: []
      - eval_time: 13m
        expr: count by (state) (ALERTS{alertname="SteeringDrainBlocked", alertstate="firing"})
        exp_samples: [{labels: '{}', value: 1}]
