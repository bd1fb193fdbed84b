"""What a simulated master prints.

Seen in captures or manuals: the banner, the login prompts and refusals, `show device`,
`show route` and the labels of `get ip`. Assumed: the URL list and its dialogue. Made up: the
help, the marks of temporary and program entries, and every confirmation and error. The repeated
password and the closing y follow `set connection` on AMX's DXLink endpoints.
"""

from zlib import crc32

from lonform.sim.netlinx.network import Master, Network

LOGIN = "Login : "
PASSWORD = "Password : "
REFUSAL = {
    "NI": "Login not authorized. Please try again.",
    "NX": "Invalid username and/or password or user account is temporarily locked out",
}

ASK_HOST = "Enter URL -> "
ASK_PORT = "Enter Port or hit Enter to accept default (1319) -> "
ASK_TYPE = "Enter Type (Enter for permanent or T for temporary) -> "
ASK_USER = "Enter username (Enter for none) -> "
ASK_PASSWORD = "Enter password -> "
ASK_PASSWORD_AGAIN = "Re-enter password -> "
ASK_INDEX = "Enter index of the URL to delete -> "

HELP = {
    "echo on|off": "Switch the echo of typed characters.",
    "get ip": "Show the IP configuration.",
    "reboot": "Reboot the master.",
    "route mode": "Show the route mode, or set it to direct or normal.",
    "set system number": "Set the system number. Needs a reboot.",
    "set url": "Change the URL list.",
    "show device": "List the local devices.",
    "show route": "Show the routing table.",
    "show system": "List the devices of all systems.",
    "show url": "Show the URL list.",
}


def _firmware(master: Master) -> str:
    return {"NI": "v4.2.379", "NX": "v1.6.179"}[master.generation]


def banner(master: Master) -> list[str]:
    return [f"Welcome to NetLinx {_firmware(master)} Copyright AMX LLC 2009"]


def menu(master: Master) -> str:
    return f"Type A to Add a URL{', D to Delete a URL' * bool(master.urls)} or Enter to exit -> "


def help_lines(master: Master) -> list[str]:
    return [
        f"{command.upper():20}{text}"
        for command, text in HELP.items()
        if command not in master.unknown_commands
    ]


def _mac(master: Master) -> str:
    return master.mac or f"00:60:9f:{crc32(master.serial_number.encode()).to_bytes(4)[1:].hex(':')}"


def show_device(master: Master) -> list[str]:
    serial_number = master.firmware.serial_format.format(master.serial_number)
    mac = f" ({_mac(master)})" if master.firmware.shows_mac else ""
    return [
        "Show Device",
        "-----------",
        "",
        f"Local devices for system #{master.system} (This System)",
        "-" * 76,
        "Device (ID)Model                 (ID)Mfg                    FWID  Version",
        f"00000  (00351){master.generation} Master          (00001)AMX LLC             00845 "
        + _firmware(master),
        f"       (PID=0:OID=0) Serial={serial_number}             Failed Pings=0",
        f"       Physical Address=IP {master.ip}:1319{mac}",
    ]


def get_ip(master: Master) -> list[str]:
    version = "IPv4" if master.generation == "NX" else "IP"
    return [f"HostName      {master.host_name or 'master'}", f"{version} Address    {master.ip}"]


def show_route(network: Network, name: str) -> list[str]:
    lines = ["Route Data:" + " Direct Connect Only Mode" * network.masters[name].direct]
    lines += ["System Route Metric PhyAddress", "-" * 32]
    for system, (metric, connection) in sorted(network.routes(name).items()):
        if connection is None:
            lines.append(f"-> {system:<6} {system:<6} 0      Axlink")
        else:
            peer = network.masters[connection.peer]
            path = f"TCP Socket={15 + connection.number} IP={peer.ip} Index={connection.number}"
            lines.append(f"   {system:<6} {peer.system:<6} {metric:<6} {path}")
    return lines


def show_url(network: Network, name: str) -> list[str]:
    urls = network.masters[name].urls
    if not urls:
        return ["No URLs in the URL connection list"]
    lines = ["The following URLs exist in the URL connection list"]
    for index, url in enumerate(urls):
        peer = network.find(url.host)
        ip = network.masters[peer].ip if peer else "0.0.0.0"
        state = "Connected" if network.is_connected(name, url) else "Attempting Connection"
        marks = " Temporary" * url.temporary + " Program" * url.by_program
        arrow = "->" if index == 0 else "  "
        lines.append(f"{arrow}Entry {index}-{url.host}:{url.port} IP={ip} State={state}{marks}")
    return lines
