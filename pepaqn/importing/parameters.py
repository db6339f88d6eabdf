"""The named parameters of an imported model."""

from pepaqn.importing.names import ModelNames
from pepaqn.importing.network import DELAY, ImportedNetwork
from pepaqn.system.text import number_text


class Parameters:
    """The name of each number of a network, by class r, station k or both, and the `values` that define them.

    A class that visits each of its stations once has no `visits`, and its `times` are its demands.
    """

    def __init__(self, network: ImportedNetwork, names: ModelNames) -> None:
        self.network, self.names = network, names
        self.values: dict[str, str] = {}
        self.loads: list[str] = []
        self.times: dict[tuple[int, int], str] = {}
        self.visits: dict[tuple[int, int], str] = {}
        self.servers: dict[int, str] = {}
        self.load_times: dict[int, str] = {}
        self.speeds: dict[int, str] = {}
        self.varied: list[str] = []
        for r in range(len(network.workloads)):
            self._add_class(r)
        for k in sorted({k for _, k in self.times}):
            self._add_station(k)

    def define(self, value: str, prefix: str, *parts: str) -> str:
        """Add a parameter, and give its name."""
        name = self.names.number(prefix, *parts)
        self.values[name] = value
        return name

    def groups(self) -> list[list[str]]:
        """The definitions, in groups that each start with a comment."""
        groups = {
            "What the what-if analysis varies": self.varied,
            "The jobs in each closed class, and the arrival rate of each open one": self.loads,
            "Mean times at each station: a demand is a job's total, and a service is one visit": self.times.values(),
            "Mean visits to each station": self.visits.values(),
            "Servers": self.servers.values(),
            "Service times with 1, 2, ... jobs at a load-dependent station": self.load_times.values(),
        }
        return [
            [f"// {title}", *(f"{name} = {self.values[name]};" for name in names)]
            for title, names in groups.items()
            if names
        ]

    def _add_class(self, r: int) -> None:
        workload, route = self.network.workloads[r], self.network.route(r)
        if workload.arrival_rate is None:
            self.loads.append(self.define(str(workload.population), "jobs", workload.name))
        else:
            self.loads.append(self.define(number_text(workload.arrival_rate), "arrivals", workload.name))
        has_visits = any(self.network.centres[k].visits[r] != 1 for k in route)
        for k in route:
            centre = self.network.centres[k]
            prefix = "service" if has_visits else "demand"
            self.times[r, k] = self.define(number_text(centre.times[r]), prefix, workload.name, centre.name)
            if has_visits:
                self.visits[r, k] = self.define(number_text(centre.visits[r]), "visits", workload.name, centre.name)

    def _add_station(self, k: int) -> None:
        centre = self.network.centres[k]
        if centre.load_times:
            self.load_times[k] = self.define(
                f"[{', '.join(map(number_text, centre.load_times))}]", "times", centre.name
            )
            self.speeds[k] = self.names.number("speed", centre.name)
        elif centre.servers not in (1, DELAY):
            self.servers[k] = self.define(number_text(centre.servers), "servers", centre.name)
