"""A master's console: bytes in, bytes out.

It is strict. A LF or NUL after CR counts as an empty line, each answer to telnet negotiation
brings a new offer, and three failed logins lock the account.
"""

from collections.abc import Callable, Generator

from lonform.sim.netlinx import texts
from lonform.sim.netlinx.network import ICSP_PORT, Master, Network, Url

WILL_ECHO = b"\xff\xfb\x01"
_MAX_FAILED_LOGINS = 3
_MAX_URLS = 200
_MAX_LINE_LENGTH = 1024

_WRITES = ("set ", "route mode ", "reboot")

Talk = Generator[str, str, None]  # yields a prompt, and is sent the line typed at it


def accepts_login(network: Network, name: str, user: str, password: str) -> bool:
    failures = network.failed_logins.get(name, 0)
    is_right = failures < _MAX_FAILED_LOGINS and network.masters[name].login == (user, password)
    network.failed_logins[name] = 0 if is_right else failures + 1
    return is_right


def _number(text: str) -> int | None:
    return int(text) if text.isascii() and text.isdigit() else None


class Console:
    def __init__(
        self, network: Network, name: str, *, is_port: bool = False, is_logged_in: bool = False
    ) -> None:
        self._network = network
        self._name = name
        self._is_port = is_port
        self._is_logged_in = is_logged_in
        self._boots = network.boots.count(name)
        self._echo = True
        self._output = bytearray()
        self._line = bytearray()
        self._negotiation = 0  # bytes of it still to come
        self._talk = self._converse()
        self._prompt: str | None = next(self._talk)
        self._output += self._prompt.encode()

    @property
    def _master(self) -> Master:
        return self._network.masters[self._name]

    @property
    def is_open(self) -> bool:
        has_rebooted = self._network.boots.count(self._name) != self._boots
        return self._prompt is not None and self._master.powered and not has_rebooted

    def take_output(self) -> bytes:
        output, self._output = bytes(self._output), bytearray()
        return output

    def feed(self, data: bytes) -> None:
        for byte in data:
            if not self.is_open:
                return
            if self._negotiation:
                self._negotiation -= 1
            elif byte == 0xFF:
                self._negotiation = 2
                self._output += WILL_ECHO
            elif byte in b"\r\n\0":
                self._end_line()
            elif len(self._line) < _MAX_LINE_LENGTH:
                self._line.append(byte)
                if self._echo:
                    self._output += b"*" if self._masks_input() else bytes([byte])

    def _masks_input(self) -> bool:
        is_secret = "password" in (self._prompt or "").lower()
        return is_secret and not self._master.firmware.echoes_passwords

    def _end_line(self) -> None:
        line, self._line = self._line.decode("latin-1"), bytearray()
        self._network.on_line(self._name, line)
        self._say([""])
        try:
            self._prompt = self._talk.send(line)
            self._output += self._prompt.encode()
        except StopIteration:
            self._prompt = None

    def _say(self, lines: list[str]) -> None:
        self._output += "".join(f"{line}\r\n" for line in lines).encode("latin-1", "replace")

    def _converse(self) -> Talk:
        self._say([""])
        while True:
            while self._needs_login() and not self._master.firmware.typed_login_for:
                yield from self._log_in()
            self._say(texts.banner(self._master))
            while (command := " ".join((yield ">").lower().split())) != "logout":
                if command == "exit" and not self._is_port:
                    return
                if command == "login" and self._needs_login():
                    yield from self._log_in()
                elif self._refuses(command):
                    self._say(["Login required"])
                else:
                    yield from self._obey(command)
            self._is_logged_in = False

    def _needs_login(self) -> bool:
        return self._master.login is not None and not self._is_logged_in

    def _refuses(self, command: str) -> bool:
        guarded = self._master.firmware.typed_login_for
        is_guarded = guarded == "everything" or (guarded and command.startswith(_WRITES))
        return bool(command and is_guarded and self._needs_login())

    def _ask(self, question: str) -> Generator[str, str, str]:
        if self._master.firmware.bare_arrows:
            question = question.replace(" -> ", "\r\n-> ")
        return (yield question)

    def _confirms(self, deed: str) -> Generator[str, str, bool]:
        question = self._master.firmware.confirmations.get(deed)
        return not question or (yield from self._ask(question)).lower() == "y"

    def _log_in(self) -> Talk:
        if user := (yield texts.LOGIN):
            password = yield texts.PASSWORD
            self._is_logged_in = accepts_login(self._network, self._name, user, password)
            if not self._is_logged_in:
                self._say([texts.REFUSAL[self._master.generation]])

    def _obey(self, command: str) -> Talk:
        network, name, master = self._network, self._name, self._master
        readings: dict[str, Callable[[], list[str]]] = {
            "": list,
            "help": lambda: texts.help_lines(master),
            "?": lambda: texts.help_lines(master),
            "show device": lambda: texts.show_device(master),
            "show system": lambda: texts.show_device(master)[3:],
            "show route": lambda: texts.show_route(network, name),
            "show url": lambda: texts.show_url(network, name),
            "get ip": lambda: texts.get_ip(master),
            "route mode": lambda: [f"Route mode is {'direct' if master.direct else 'normal'}"],
        }
        verb, _, argument = command.rpartition(" ")
        if {command, verb} & set(master.unknown_commands):
            self._say(["Invalid command"])
        elif command in readings:
            self._say(readings[command]())
        elif command in ("echo on", "echo off"):
            self._echo = argument == "on"
        elif command in ("route mode direct", "route mode normal"):
            yield from self._set_route_mode(argument)
        elif verb == "set system number" and 1 <= (_number(argument) or 0) <= 65535:
            yield from self._set_system_number(int(argument))
        elif command == "set url":
            yield from self._edit_urls()
        elif command == "reboot":
            yield from self._reboot()
        else:
            self._say(["Invalid command"])

    def _set_route_mode(self, mode: str) -> Talk:
        if (yield from self._confirms("route mode")):
            self._network.change(lambda: setattr(self._master, "direct", mode == "direct"))

    def _set_system_number(self, system: int) -> Talk:
        if (yield from self._confirms("system")):
            self._master.stored_system = system
            self._say(["Reboot the master for the new system number to take effect"])

    def _reboot(self) -> Talk:
        if (yield from self._confirms("reboot")):
            self._say(["Rebooting...."])
            self._network.change(lambda: self._network.reboot(self._name))

    def _edit_urls(self) -> Talk:
        if not (yield from self._confirms("menu")):
            return
        urls = self._master.urls
        self._say(texts.show_url(self._network, self._name))
        choice = (yield from self._ask(texts.menu(self._master))).lower()
        if choice == "a":
            yield from self._add_url()
        elif choice == "d" and urls:
            index = _number((yield from self._ask(texts.ASK_INDEX)))
            if index is not None and index < len(urls) and (yield from self._confirms("delete")):
                self._network.change(lambda: urls.pop(index))
                self._say(["URL deleted"])

    def _add_url(self) -> Talk:
        master = self._master
        host = yield from self._ask(texts.ASK_HOST)
        if not host:
            return
        if master.extra_question:
            yield from self._ask(master.extra_question)
        port = _number((yield from self._ask(texts.ASK_PORT)) or str(ICSP_PORT))
        is_temporary = (yield from self._ask(texts.ASK_TYPE)).lower() == "t"
        url = Url(host=host, port=port or 0, temporary=is_temporary)
        is_sound = master.generation != "NX" or (yield from self._ask_for_login(url))
        is_sound &= len(host) <= 128 and 1 <= url.port <= 65535 and len(master.urls) < _MAX_URLS
        if not (yield from self._confirms("add")) or not is_sound:
            self._say(["URL not added"])
            return
        self._network.change(lambda: master.urls.append(url))
        self._say(["URL added"])

    def _ask_for_login(self, url: Url) -> Generator[str, str, bool]:
        """Returns whether the answers can be stored."""
        repeats = self._master.firmware.repeats_password
        url.user = yield from self._ask(texts.ASK_USER)
        if url.user or repeats:
            url.password = yield from self._ask(texts.ASK_PASSWORD)
        if repeats and (yield from self._ask(texts.ASK_PASSWORD_AGAIN)) != url.password:
            return False
        return max(len(url.user), len(url.password)) <= 20
