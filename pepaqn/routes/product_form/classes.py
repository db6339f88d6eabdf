"""The throughput and the end-to-end response time of each class of a network."""

from dataclasses import dataclass

from pepaqn.arrays import Floats
from pepaqn.queueing import MixedNetwork
from pepaqn.routes.product_form.description import RecognisedNetwork


@dataclass(frozen=True)
class ClassResult:
    """`throughput` counts the visits to the class's `reference` state.

    If jobs think there, `response_time` runs from leaving it to coming back. Otherwise it is the time of a whole cycle.
    Of an open class, they are the rate of arrival and the time until a job leaves, and `population` is the mean.
    """

    name: str
    population: float
    throughput: float
    response_time: float
    reference: str


def class_results(recognised: RecognisedNetwork, throughput: Floats, jobs: Floats) -> tuple[ClassResult, ...]:
    """By Little's law. `throughput` is by class, and `jobs` the mean at each place."""
    results = []
    for number, job_class in enumerate(recognised.classes):
        own = [
            (place, mean)
            for place, mean in zip(recognised.places, jobs.tolist(), strict=True)
            if place.job_class == number
        ]
        if isinstance(recognised.network, MixedNetwork) and recognised.network.arrivals[number]:
            jobs_inside, flow = sum(mean for _, mean in own), float(throughput[number])
            results.append(ClassResult(job_class.name, jobs_inside, flow, jobs_inside / flow, "outside"))
            continue
        if not any(place.station is not None for place, _ in own):
            continue
        reference = next((place for place, _ in own if place.station is None), own[0][0])
        away = sum(mean for place, mean in own if place is not reference or place.station is not None)
        flow = float(throughput[number] * reference.visits)
        population = float(f"{sum(mean for _, mean in own):.12g}")
        results.append(ClassResult(job_class.name, population, flow, away / flow if flow else 0.0, reference.name))
    return tuple(results)
