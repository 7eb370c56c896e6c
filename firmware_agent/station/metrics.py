"""The board, for Prometheus."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from firmware_agent.station.station import Station


class BoardCollector(Collector):
    """Labels name units and never people."""

    def __init__(self, station: Station) -> None:
        self._station = station

    def collect(self) -> Iterator[Metric]:
        state = self._station.state()
        online = GaugeMetricFamily(
            "breathwatch_unit_online", "1 while the unit is heard", labels=["device"]
        )
        alarms = GaugeMetricFamily("breathwatch_alarms", "Active alarms", labels=["device", "kind"])
        unanswered = 0
        for unit in state["units"]:
            online.add_metric([unit["device"]], unit["link"] == "online")
            for kind, count in Counter(alarm["kind"] for alarm in unit["alarms"]).items():
                alarms.add_metric([unit["device"], kind], count)
            unanswered += sum(alarm["sounding"] for alarm in unit["alarms"])
        yield online
        yield alarms
        yield GaugeMetricFamily("breathwatch_alarms_unanswered", "Alarms that sound", unanswered)
        yield GaugeMetricFamily(
            "breathwatch_broker_connected", "1 while it is", not state["broker_problem"]
        )
        yield GaugeMetricFamily(
            "breathwatch_store_working", "1 while it is", "store" not in state["problems"]
        )
        yield CounterMetricFamily(
            "breathwatch_records_stored", "Since the start", self._station.archive.stored
        )
