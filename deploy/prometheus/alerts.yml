# Every controller exports the whole fleet, so these rules take the controllers' maximum, never their sum.
# One that has lost Redis exports what it saw last, and `steering_store_up == 1` leaves it out.
groups:
  - name: steering-control
    rules:
      - alert: SteeringPlanStale
        # The 30 s are the default allocation.time_budget, for which a slow policy may run.
        expr: |
          min(steering_plan_age_seconds) > 3 * max(steering_plan_interval_seconds) + 30
          or absent(steering_plan_age_seconds)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No controller is publishing plans
          description: >-
            DNS nodes answer from the last plan, so a cache that fails now stays in the answers.
            Check that a controller runs and reaches Redis, and that one has steering_leader at 1.
            If one leads and still publishes nothing, read its log and restart it.

      - alert: SteeringReportsSilent
        # The second half keeps it firing once health.max_hold has ended the hold.
        expr: |
          max(steering_plan_held and on (instance) steering_store_up == 1) == 1
          or (
            max(steering_cache_never_reported == 0 and on (instance) steering_store_up == 1)
            unless max(steering_cache_reported_load)
          )
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: Most or all caches have stopped reporting
          description: >-
            The plan is held for health.max_hold, and then the silent caches count as down.
            Check the way from the agents to the API: network, certificate and tokens.
            steering_reports_total tells whether reports arrive and are refused. With reports.prometheus,
            run `steering check --live`.
            Drain any cache that is really dead.

      - alert: SteeringCheckerSuspect
        expr: max(steering_checks_held and on (instance) steering_store_up == 1) == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: Every active check over IPv4 or IPv6 fails, though the caches show life
          description: >-
            Those checks are overruled, so only silence takes a dead cache out. The leader's log says how
            they fail. Check the way from the controller to the caches, and health.check. If the controller
            lacks one IP family, set health.check.family. Drain any cache that is really dead.

      - alert: SteeringStoreUnreachable
        expr: steering_store_up == 0 or steering_dns_store_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use Redis"
          description: >-
            Its log gives the reason. If every process says so, mend Redis; if one does, its network
            or password. An empty Redis will do: the controllers restore the plan and the drains.

      - alert: SteeringPolicyFailing
        expr: max(steering_plan_patched and on (instance) steering_store_up == 1) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The policy or the estimate of demand keeps failing
          description: >-
            Failed caches are still taken out, but the plan no longer follows demand. The leader's log
            says why. If the policy overruns, raise allocation.time_budget or use the greedy policy.

      - alert: SteeringReloadFailed
        expr: steering_config_reload_failed == 1 or steering_dns_last_reload_successful == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new config"
          description: >-
            It goes on with the old one, but would not survive a restart. Run `steering check` on that
            machine, mend what it lists, and reload.

      - alert: SteeringTargetDown
        expr: up{job=~"steering.*"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"
          description: >-
            Check that the process runs, and that api.listen or dns.metrics_listen is an address that
            Prometheus can reach. Both are on loopback by default.

  - name: steering-fleet
    rules:
      - alert: SteeringCacheDown
        expr: |
          max by (cache) (steering_cache_state{state="down"} and on (instance) steering_store_up == 1) == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Cache {{ $labels.cache }} is down
          description: >-
            Its traffic has moved. `steering status` tells whether it stopped reporting or fails its
            check; look at the cache and at its agent. For planned work, drain it, which ends this alert.

      - alert: SteeringCacheNeverReported
        expr: |
          max by (cache) (
            steering_cache_never_reported == 1
            and on (instance, cache) steering_cache_state{state="up"} == 1
            and on (instance) steering_store_up == 1
          )
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Cache {{ $labels.cache }} gets traffic but has never reported
          description: >-
            Nothing is known of its load. Start its agent and check the agent's token and cache name,
            or drain the cache until it is ready.

      - alert: SteeringOverflowToOrigin
        expr: max(steering_plan_origin_ratio and on (instance) steering_store_up == 1) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of demand goes straight to the origin"
          description: >-
            The caches that some groups reach are full or out. Check that the origin copes, then restore
            drained caches or add capacity. If far caches have room, widen allocation.max_latency_ms
            or their radius_km.

      - alert: SteeringPlanNotFollowed
        # One alert for each cache with excess, and one for each domain whose clients ignore lists.
        expr: |
          max by (cache) (
            steering_cache_excess_load / steering_cache_capacity >= 0.01
            and on (instance, cache) steering_cache_state{state="up"} == 1
            and on (instance) steering_store_up == 1
          )
          or max by (domain, answer) (steering_domain_unruly == 1 and on (instance) steering_store_up == 1)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            Clients are not following the plan
            {{ if $labels.cache }}on {{ $labels.cache }}{{ else }}for {{ $labels.domain }}{{ end }}
          description: >-
            The controller makes up for it, at some cost in capacity. `steering status` names the caches,
            the domains and the remedy. That is usually `answer: single` for the domain, or
            `answer: weighted` in place of `repeated`.

      - alert: SteeringReportsNotBelieved
        expr: max by (cache) (steering_cache_disbelieved_load > 0 and on (instance) steering_store_up == 1)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.cache }} reports load that it cannot have had"
          description: >-
            That load moves no traffic. Check the cache's capacity, its domains and its unit of load. If someone
            else has its token, drain it and revoke the token.

      - alert: SteeringPathBroken
        expr: max by (group, cache, cause) (steering_path_broken and on (instance) steering_store_up == 1)
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The path from {{ $labels.group }} to {{ $labels.cache }} is broken ({{ $labels.cause }})
          description: >-
            The group's load vanished there (silent), or its round trip doubled (slow). It is served elsewhere,
            and goes back by itself once a trial gets through. Check the routes between the two networks.

      - alert: SteeringRoundTripsNotBelieved
        expr: max(steering_rtt_distrusted_caches and on (instance) steering_store_up == 1) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Some caches report round trips that light could not make
          description: >-
            Nothing is learnt from them; `steering latency` names them. Check their location, that rtt_ms is in
            milliseconds, and that no proxy stands between them and their clients.

      - alert: SteeringQuotaSpent
        expr: max by (scope, name) (steering_usage_spent and on (instance) steering_store_up == 1) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The quota of {{ $labels.scope }} {{ $labels.name }} is spent
          description: >-
            Until its period ends, it gets only what no other cache and no origin can serve. Raise its volume, or
            if the provider's meter shows less, correct ours with `steering usage set`.

      - alert: SteeringCommitExceeded
        expr: |
          max by (scope, name, kind) (
            steering_usage_expected_ratio{kind!="quota"} and on (instance) steering_store_up == 1
          ) > 1.05
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.scope }} {{ $labels.name }} is expected to end its period at
            {{ $value | humanizePercentage }} of its commit
          description: >-
            The load beyond the commit has no cheaper place. `steering usage` gives the expected bill, and
            `steering simulate month` shows what a larger commit or more capacity would save.

      - alert: SteeringStateNotSaved
        expr: steering_state_saved == 0 or steering_dns_state_saved == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot keep its state_dir up to date"
          description: >-
            The disk is full, failing or slow. Answers and drains go on, but a restart without Redis would begin
            from an old plan, and could lose drains.

      - alert: SteeringHitRatioDrop
        # A nearly idle cache's ratio is noise.
        expr: |
          avg by (cache) (avg_over_time(steering_cache_hit_ratio[6h] offset 30m))
            - avg by (cache) (avg_over_time(steering_cache_hit_ratio[5m])) > 0.15
          and max by (cache) (steering_cache_reported_load / steering_cache_capacity) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The hit ratio of {{ $labels.cache }} is well below that of the last hours
          description: >-
            On one cache, look for a restart, a purge or a failed disk. On all, look for new content
            or changed Cache-Control headers. If steering_plan_cold_ratio is high too, the plan
            is moving traffic to cold caches: raise allocation.weights.consistency.

  - name: steering-dns
    rules:
      - alert: SteeringNoNodeAnswering
        expr: absent(steering_dns_workers > 0)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Prometheus sees no DNS node that answers
          description: >-
            Ask a name server with dig. If it answers, mend the scrape. If not, start the nodes:
            they need neither Redis nor a controller.

      - alert: SteeringNodeBehind
        # By age, because versions of different epochs cannot be compared.
        expr: |
          steering_dns_plan_age_seconds - scalar(min(steering_plan_age_seconds)) > 60
          or (steering_dns_plan_version == 0 and on () steering_plan_version)
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: DNS node {{ $labels.instance }} is not following the plan
          description: >-
            It may send clients to caches that are down or drained. Its log tells whether it cannot reach
            Redis, or refuses a plan in a newer format and needs an upgrade.
            If that takes long, take the node out of service.

      - alert: SteeringNodeSilent
        expr: max by (role, node) (steering_node_silent and on (instance) steering_store_up == 1) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.role }} {{ $labels.node }} has fallen silent
          description: >-
            It has stopped, or cannot reach Redis. A DNS node that still runs answers from its last plan.
            If it has been retired, run `steering nodes forget` with its name.

      - alert: SteeringConfigDrift
        expr: max by (role, node) (steering_node_drifted and on (instance) steering_store_up == 1) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.role }} {{ $labels.node }} has another config than the leader
          description: >-
            A rollout has not been finished. `steering nodes` shows who has which config, and when each last
            reloaded. Give all the same files, and send SIGHUP.

      - alert: SteeringDrainBlocked
        expr: max(steering_drains{state="blocked"} and on (instance) steering_store_up == 1) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: A drain is overdue, since it would leave clients with nothing
          description: >-
            Its cache still gets traffic, so do not stop it. `steering status` names the drain and those
            clients. It starts by itself once another cache can serve them.

      - alert: SteeringServfail
        expr: sum by (job, instance) (rate(steering_dns_queries_total{rcode="SERVFAIL"}[2m])) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: DNS node {{ $labels.instance }} answers SERVFAIL
          description: >-
            A domain has no origin and all its caches are drained. Find them with `steering status`
            and restore one, or give the domain an origin. If none is drained, read the node's log.

      - alert: SteeringSignatureTime
        # A sound node's have from 10 to 14 days left. With its clock 3 hours ahead, new ones are not yet valid.
        expr: |
          steering_dns_signature_expiry_timestamp_seconds - time() < 7 * 86400
            or (steering_dns_signature_expiry_timestamp_seconds - time()
              and on (job, instance) steering_dns_clock_timestamp_seconds - time() > 2 * 3600)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: >-
            The signatures of {{ $labels.zone }} on {{ $labels.instance }} have
            {{ $value | humanizeDuration }} left
          description: >-
            The node's clock is wrong, and validating resolvers will soon reject its answers. Set the
            clock, and it signs again at once.

      - alert: SteeringQueriesDropped
        # The other reasons count packets that were no queries.
        expr: |
          sum by (job, instance) (rate(steering_dns_dropped_total{reason!~"short|response"}[2m]))
            / sum by (job, instance) (rate(steering_dns_queries_total[2m])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: DNS node {{ $labels.instance }} drops queries
          description: >-
            It gets more than it can answer. Check in steering_dns_path_info that the compiled path is
            in use, then raise dns.workers or add nodes. Against a flood, set dns.rate_limit.
