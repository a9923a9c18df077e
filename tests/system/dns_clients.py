from collections import Counter, defaultdict

from tests.support.machine import wait_for
from tests.support.site import SUBNETS, VIDEO


class Clients:
    """Each group's demand goes evenly to the entries of its answer, and each cache reports what it got."""

    def __init__(self, site, demand, detailed=True, hit_ratios=None):
        self.site, self.demand, self.detailed, self.hit_ratios = site, demand, detailed, hit_ratios or {}
        self.loads = Counter()

    def step(self):
        served = defaultdict(dict)
        for group, answer in wait_for(self._answers_of_one_plan, "answers that hold still").items():
            for target, entries in answer.items():
                served[target][group] = self.demand[group] * entries / answer.total()
        self.loads = Counter({target: sum(groups.values()) for target, groups in served.items()})
        for cache in self.site.config["caches"]:
            flows = [
                {"domain": VIDEO, "client": SUBNETS[g], "load": load} for g, load in served[cache].items()
            ]
            hit_ratio = self.hit_ratios.get(cache, 0.9)
            self.site.report(
                cache, self.loads[cache], hit_ratio=hit_ratio, flows=flows if self.detailed else None
            )
        return True

    def _answers_of_one_plan(self):
        """None if a plan arrived meanwhile: that instant's mix would be reported as a lasting load."""
        answers = {}
        for group, load in self.demand.items():
            # Larger groups ask more often, which is all that splits a report without flows.
            for _ in range(max(1, round(load / 100) - 1)):
                answers[group] = self.site.answer(group)
        return answers if all(self.site.answer(group) == answers[group] for group in answers) else None
