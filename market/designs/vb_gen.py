"""V-B gen: V-B with one area for each gas-fired plant."""

from seqeq.market.design import Design
from seqeq.market.designs.vb import VolumeBased
from seqeq.market.signals import VolumeSignal


class VolumeBasedByPlant(VolumeBased):
    title = "V-B gen"
    explanation = "as under `vb`, with a cap for each gas-fired plant."
    signal = VolumeSignal("plant", by="name")
    effort = 3

    def contains(self, other: Design) -> bool:
        return type(other) is VolumeBased or super().contains(other)


DESIGN = VolumeBasedByPlant("vb-gen")
