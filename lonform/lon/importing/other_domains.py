"""Helps a user who does not know a site's domain ID."""

from lonform.lon.procedures.network import Network
from lonform.lon.procedures.survey import Survey

HOW_TO_LEARN = (
    "To learn a device's domain, run `lonform discover --service-pin` and press its button, or "
    "`lonform discover --neuron-id ID` with the ID on its label."
)
_MOST_DOMAINS = 8


async def other_domains(network: Network) -> list[bytes]:
    """The undeclared domains that are in use on the channel, as far as that shows.

    A router copies a broadcast in the zero-length domain into its own, and is answered in that.
    """
    await Survey(network.client, b"").ask_everyone()
    return sorted(network.client.overheard.domains() - network.site.domain_ids)[:_MOST_DOMAINS]


async def why_nobody_answers(network: Network) -> str:
    """For a search that has found no configured device."""
    declared = ", ".join(_shown(domain.id) for domain in network.site.domains.values())
    causes = [
        f"no configured device answered in the manifest's LON domains ({declared})"
        if declared
        else "the manifest declares no LON domain"
    ]
    if heard := await other_domains(network):
        causes.append(f"devices were heard in the domain with ID {', '.join(map(_shown, heard))}")
    return "; ".join(filter(None, [*causes, network.link_problems]))


def _shown(domain_id: bytes) -> str:
    return f'"{domain_id.hex().upper()}"'
