"""One step of a controller: judge health, hand out a job when one is due, and publish or patch the plan."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from logging import DEBUG, INFO, WARNING
from math import inf

from controller.core import changes
from controller.core.effects import DropReports, Effect, Enter, Log, Place, Publish, SaveHealth
from controller.core.heartbeats import current_arrivals, spent_reports
from controller.core.jobs import Job, Result
from controller.core.publication import make_edition
from controller.core.schedule import due_entries
from controller.core.view import View
from controller.health import HealthTracker
from controller.health.renames import handed_down, renamed_drains
from controller.health.verdicts import Verdicts
from steering.config.listing import differences
from steering.model.conditions import Conditions
from steering.model.drains import in_force, wholly_drained, with_drains
from steering.model.edition import Edition, Head
from steering.model.health import CacheHealth
from steering.model.lww_map import MEMBER, USAGE, Draft, Entry, active_entries, newer_entries, stamped
from steering.model.network import Network
from steering.model.plan import Plan
from steering.model.plan_record import Trigger

PATCH_AFTER_S = 0.2
"""How long an urgent change waits for a job before the last plan is patched; 0 if jobs take longer."""
NOTABLE_DURATION_S = 1.0
"""A job that takes longer than this and than the interval means that planning cannot keep up."""


@dataclass(frozen=True)
class Inputs:
    view: View
    leads: bool
    """Whether this controller holds the lease."""
    spare_epoch: str
    """A name that no plan has had, in case a new epoch must begin."""
    verdicts: Verdicts = field(default_factory=dict)
    result: Result | None = None
    """Of the last job that has ended. It may be offered any number of times."""


@dataclass
class State:
    """A leader's memory. A step sets the fields of a shallow copy, and changes none of their values."""

    term: float
    view: View
    """That of the last step, with the health that it judged and any plan that it published."""
    tracker: HealthTracker
    due: float
    """When the next routine job is due."""
    placement_due: float = -inf
    wants_job: bool = True
    waiting: tuple[Trigger, ...] = (Trigger("start"),)
    """The changes that the next job will act on."""
    running: tuple[Trigger, ...] = ()
    """Those that the running job acts on."""
    urgent: tuple[Trigger, ...] = ()
    """Those that the next plan acts on, also if it is a patch. Each change is in the history once."""
    patch_at: float = inf
    job_at: float | None = None
    """When the running job was handed out."""
    published: tuple[tuple[Plan, float], ...] = ()
    """The plans that no job has been told of yet."""
    duration_s: float = 0.0
    failure: str | None = None
    """Like `duration_s`, the last job's. A patch repeats both, or it would clear their alerts."""
    is_behind: bool = False


def step(state: State | None, inputs: Inputs, now: float) -> tuple[State | None, list[Effect]]:
    """The next state, which is None for a controller that does not lead, and what to do.

    The state that is given stays as it was. So if an effect fails, the caller can simply step from it again.
    """
    if not (inputs.leads or inputs.view.lost_edition):
        return None, []
    view, effects = _follow_config(inputs.view, now)
    if lost := view.lost_edition:
        return state if inputs.leads else None, [*effects, *_recover(view, lost, inputs.spare_epoch, now)]
    state = _resume(state, view, now)
    effects += _judge(state, view, inputs.verdicts, now)
    effects += _publish(state, inputs, now)
    effects += _hand_out_work(state, now)
    return state, effects


def _follow_config(view: View, now: float) -> tuple[View, list[Effect]]:
    """Start and end drains, carry them over to new names, and end the membership of caches now in the file.

    Otherwise such a cache would come back as a member once it is taken out of the file.
    """
    caches, logs = view.network.caches, list[Effect]()
    listed = [
        name for name in active_entries(view.entries, MEMBER) if name in caches and not caches[name].joined
    ]
    logs += (Log(INFO, f"{name} had joined at run time, and now goes by the config file") for name in listed)
    drafts = {MEMBER + name: Draft(False, "the config file") for name in listed}
    entries: dict[str, Entry] = dict(due_entries(view, now + view.clock_offset))
    if view.edition and view.edition.plan.fleet.version != view.network.fleet.version:
        change = view.edition.plan.fleet, view.entries, view.network.fleet
        for old, drain in renamed_drains(*change):
            entries |= (newer := newer_entries(dict([drain]), view.entries))
            fate = "so it is drained too" if newer else "but was restored since"
            logs.append(Log(WARNING, f"{drain.name} has the addresses of {old}, which was drained, {fate}"))
        for site, replacements in handed_down(*change).items():
            drafts |= replacements
            logs.append(Log(WARNING, f"site {site} has left the config, so its drain passes to its caches"))
    entries |= stamped(drafts, view.entries, int((now + view.clock_offset) * 1e6))
    if not entries:
        return view, logs
    whole = {**view.entries, **entries}
    view = replace(view, entries=whole, network=with_drains(view.network, in_force(whole)))
    return view, [Enter(entries), *logs]


def _recover(view: View, lost: Edition, epoch: str, now: float) -> Iterator[Effect]:
    """Any controller puts its copy back under a new epoch, patched for all that is newer than the copy."""
    head, health = (
        Head(epoch, max(lost.head.version, view.head.version if view.head else 0) + 1),
        view.current_health(),
    )
    edition = make_edition(view, health, Result(now, lost.conditions, None), head, [Trigger("recovery")], now)
    yield Publish(edition, health, view.head, is_recovery=True)
    yield Log(WARNING, f"the store had lost plan {lost.head.version}; restored it under epoch {epoch}")


def _resume(state: State | None, view: View, now: float) -> State:
    """A copy of the state; or that of a new term, if there is none or another leader has published since."""
    if state and state.view.head == view.head:
        return copy(state)
    edition, settings = view.edition, view.settings
    if state and edition and edition.record.triggers == (Trigger("recovery"),):
        return replace(state, published=(*state.published, (edition.plan, now)), wants_job=True)
    kept = edition.plan.fleet.kept if edition else {}
    tracker = HealthTracker(
        view.network, settings.health, settings.allocation.interval, view.health, now, kept
    )
    state = State(now, view, tracker, due=now + settings.allocation.interval)
    if edition:
        # What has changed since that plan was made is as urgent as if it had happened in this term.
        state.view = _as_planned(view, edition.plan)
        state.duration_s, state.failure = edition.record.duration_s, edition.record.failure
    return state


def _as_planned(view: View, plan: Plan) -> View:
    """The view with the fleet, the drains and the states that a plan was made for."""
    caches = {
        n: CacheHealth(silent=c.state == "down", drained=c.state == "drained") for n, c in plan.caches.items()
    }
    dead = {name: cache.dead_addresses for name, cache in plan.caches.items() if cache.dead_addresses}
    network = view.network if plan.fleet.partial else Network(view.network.topology, plan.fleet)
    health = replace(view.health, caches=caches, dead_addresses=dead)
    return replace(view, network=network, entries=plan.entries, health=health)


def _judge(state: State, view: View, verdicts: Verdicts, now: float) -> Iterator[Effect]:
    """Take in a changed fleet or config, assess each cache's health, and note what calls for a new plan."""
    last, settings, found = state.view, view.settings, list[Trigger]()
    state.tracker = copy(state.tracker)
    if view.network is not last.network or settings is not last.settings:
        state.tracker.use(view.network, settings.health, settings.allocation.interval, now)
        state.due = min(state.due, now + settings.allocation.interval)
        found += changes.of_fleet(last.network.fleet, view.network.fleet, view.entries)
    urgent = [trigger for trigger in found if trigger.kind in changes.URGENT]
    if settings is not last.settings:  # One row stands for all that a reload does.
        listed, rest = differences(last.settings.listing, settings.listing)
        found = [Trigger("reload", detail=rest, changes=tuple(listed))]
        urgent = found * bool(urgent)

    busy = {source.cache: False for source in view.arrivals}
    busy |= {source.cache: True for source, arrival in view.arrivals.items() if arrival.summary.load > 0}
    drained = wholly_drained(in_force(view.entries), view.network.fleet)
    health = state.tracker.assess(now, view.heartbeats, drained, verdicts, busy)
    if health != view.health:
        yield SaveHealth(health)
    of_drains = list(changes.of_drains(last.entries, view.entries, view.network.fleet))
    found += (of_health := [*of_drains, *changes.of_health(last.health, health, of_drains, drained)])
    urgent += (trigger for trigger in of_health if trigger.kind in changes.URGENT)
    yield from changes.news(found, last.health, health)

    state.view = replace(view, health=health)
    if found:
        state.waiting = tuple(dict.fromkeys([*state.waiting, *(t for t in found if t not in urgent)]))
        state.wants_job, state.placement_due = True, now
    if urgent:
        state.urgent += tuple(urgent)
        state.patch_at = min(state.patch_at, now + PATCH_AFTER_S * (state.duration_s < PATCH_AFTER_S))


def _publish(state: State, inputs: Inputs, now: float) -> Iterator[Effect]:
    """Publish the plan of a job that has ended, or else a patch if it is time for one."""
    view, result, triggers = state.view, inputs.result, state.urgent
    last = view.edition
    if result and result.job_at == state.job_at:
        triggers, state.running, state.job_at = state.running + triggers, (), None
        state.duration_s, state.failure = result.duration_s, result.failure
        if of_paths := tuple(changes.of_paths(view.paths, result.conditions.paths)):
            triggers = (*(trigger for trigger in triggers if trigger.kind != "interval"), *of_paths)
            yield from changes.news(of_paths, view.health, view.health)
    elif now >= state.patch_at:
        result = Result(now, last.conditions if last else Conditions(), None, state.failure, state.duration_s)
    else:
        return
    head = Head(last.plan.epoch if last else inputs.spare_epoch, view.head.version + 1 if view.head else 1)
    edition = make_edition(view, view.health, result, head, triggers or [Trigger("follow-up")], now)
    record = edition.record
    if not (triggers or record.moved_share or record.failure):
        return  # A patch has done all that this job was for.
    yield Publish(edition, view.health, view.head)
    why = ", ".join(f"{kind} {cache or ''}".strip() for kind, cache, *_ in record.triggers[:5])
    shares = f"{record.moved_share:.1%} of demand moved, {record.origin_share:.1%} goes to the origin"
    yield Log(DEBUG if record.is_routine else INFO, f"published plan {head.version} ({why}): {shares}")
    state.view = replace(view, edition=edition, head=head, published_at=now)
    state.urgent, state.patch_at, state.published = (), inf, (*state.published, (edition.plan, now))


def _hand_out_work(state: State, now: float) -> Iterator[Effect]:
    view, interval = state.view, state.view.settings.allocation.interval
    if state.job_at is None and (state.wants_job or now >= state.due):
        yield _next_job(state, now)
        if spent := spent_reports(
            view.arrivals, view.network.caches, view.settings.health.report_timeout, now
        ):
            yield DropReports(spent)
    if now >= state.placement_due and view.health.held_s is None:
        state.placement_due = now + view.settings.cooperation.interval
        yield Place(view.health.states())
    # A term's first job may wait for its process to start.
    running_s = 0.0 if state.job_at in (None, state.term) else now - (state.job_at or 0.0)
    duration_s, was_behind = max(state.duration_s, running_s), state.is_behind
    state.is_behind = duration_s > max(interval, NOTABLE_DURATION_S)
    if state.is_behind and not was_behind:
        pace = f"a plan takes {duration_s:.1f} s or more, and allocation.interval is {interval:g} s"
        effect = "Plans come less often; drains and failures do not wait for them"
        yield Log(WARNING, f"planning cannot keep up: {pace}. {effect}")
    elif was_behind and not state.is_behind:
        yield Log(INFO, "planning keeps up again")


def _next_job(state: State, now: float) -> Job:
    view, last, settings = state.view, state.view.edition, state.view.settings
    state.running, state.waiting, state.wants_job, state.job_at = state.waiting, (), False, now
    if now >= state.due:
        interval = settings.allocation.interval
        state.due = state.due + interval if now < state.due + interval else now + interval
        state.running = state.running or (Trigger("interval"),) * (not state.urgent)
    # A plan that is taken over is first made again from its own conditions, so that no traffic moves.
    observes = not (last and now == state.term) and view.health.held_s is None
    published, state.published = state.published, ()
    return Job(
        at=now,
        term=state.term,
        network=view.network,
        settings=settings.allocation,
        health=view.health,
        plan=last.plan if last else None,
        conditions=replace(last.conditions, demand={}) if last else Conditions(),
        known_until=view.published_at - last.record.duration_s if last and last.record.demand else -inf,
        published=published,
        arrivals=current_arrivals(view.arrivals, settings.health.report_timeout, now) if observes else None,
        latency=settings.latency,
        clock_offset=view.clock_offset,
        usages={key: entry for key, entry in view.entries.items() if key.startswith(USAGE)},
    )
