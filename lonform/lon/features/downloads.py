"""Application images: which nodes need their type's, and loading it."""

from lonform.engine.plan import Action, Change
from lonform.engine.system import Context
from lonform.errors import Diagnostic, InvalidInput, LonformError
from lonform.lon.declared.site import DeclaredNode, DeviceType, Site
from lonform.lon.device.application_image import ApplicationImage, read_image
from lonform.lon.device.interface import format_program_id
from lonform.lon.features.feature import Feature
from lonform.lon.features.goal import Goal, NodeUpdate
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.download import download
from lonform.lon.steps import Download, LonStep


class Downloads(Feature):
    def __init__(self, site: Site) -> None:
        self._site = site
        self._images: dict[str, ApplicationImage] = {}

    def check(self) -> list[Diagnostic]:
        problems: list[Diagnostic] = []
        for device_type in self._site.types.values():
            try:
                self._image(device_type)
            except InvalidInput as error:
                problems += error.diagnostics
        return problems

    def resources(self, node: DeclaredNode) -> list[str]:
        return [f"{node.resource}.application"] if node.type and node.type.image else []

    def add_declared(self, goal: Goal) -> None:
        for update in goal.nodes.values():
            if update.blank and (image := self._image(update.declared.type)):
                self._add(goal, update, image)

    def _add(self, goal: Goal, update: NodeUpdate, image: ApplicationImage) -> None:
        node, found = update.declared, update.found
        address, wanted = f"{node.resource}.application", format_program_id(image.program_id)
        running = format_program_id(found.program_id) if found.tables else None
        change = Change(
            address,
            Action.UPDATE if running else Action.CREATE,
            {"program_id": running} if running else None,
            {"program_id": wanted},
            f"replace application {running} with {wanted}" if running else f"load {wanted}",
            f"{image.size} bytes; " + ("it loses its settings" if running else "it has none now"),
            destructive=True,
        )
        goal.findings.changes.append(change)
        update.work.download.append(
            LonStep(Download(), f"load the application {wanted}", (address,))
        )

    async def load(self, device: Device, node: DeclaredNode, context: Context) -> None:
        image = self._image(node.type)
        if image is None:
            raise LonformError("its type no longer names an 'image'", "Plan again.")
        await download(
            device,
            image,
            lambda done: context.progress(f"{node.resource}: loaded {done} of {image.size} bytes"),
        )

    def _image(self, device_type: DeviceType | None) -> ApplicationImage | None:
        """Read once, so that what is loaded is what was checked."""
        if device_type is None or device_type.image is None:
            return None
        if device_type.name not in self._images:
            try:
                image = read_image(device_type.image)
            except InvalidInput as error:
                problem = error.diagnostics[0]
                if problem.position and problem.position.line:
                    raise
                message = f"{problem.position}: {problem.message}"
                raise self._invalid(device_type, message, problem.remedy) from None
            self._check_fit(device_type, image)
            self._images[device_type.name] = image
        return self._images[device_type.name]

    def _check_fit(self, device_type: DeviceType, image: ApplicationImage) -> None:
        interface = device_type.interface
        if interface.host_based:
            message = "a host-based device cannot take an image"
            raise self._invalid(device_type, message, "Remove 'image'.")
        if image.program_id != interface.program_id:
            message = (
                f"the image has program ID {format_program_id(image.program_id)}, "
                f"and the type {format_program_id(interface.program_id)}"
            )
            raise self._invalid(device_type, message, "Name the image of this interface.")

    def _invalid(self, device_type: DeviceType, message: str, remedy: str) -> InvalidInput:
        keys = ("lon", "types", device_type.name, "image")
        return InvalidInput(self._site.source.error(keys, message, remedy))
