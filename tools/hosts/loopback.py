"""Run a command in which MPICH takes this machine for two hosts, and talks between them by TCP.

Usage: python loopback.py COMMAND...
The command gets a network namespace that has only loopback, so it can reach nothing else.
"""

import fcntl
import os
import socket
import struct
import subprocess
import sys

_SET_FLAGS, _UP = 0x8914, 0x1  # of linux/sockios.h and linux/if.h
_TWO_HOSTS = {
    "MPIR_CVAR_NUM_CLIQUES": "2",
    "MPIR_CVAR_CH4_NETMOD": "ofi",
    "FI_PROVIDER": "tcp",
    "TDKS_TEST_HOSTS": "2",
}

if sys.argv[1] != "--inside":
    unshare = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]
    if sys.platform != "linux" or subprocess.run([*unshare, "true"]).returncode:
        print("skipped: this machine gives no network namespace")
        sys.exit(0)
    os.execvp("unshare", [*unshare, sys.executable, __file__, "--inside", *sys.argv[1:]])
with socket.socket() as any_socket:
    fcntl.ioctl(any_socket, _SET_FLAGS, struct.pack("16sH22x", b"lo", _UP))
os.execvpe(sys.argv[2], sys.argv[2:], os.environ | _TWO_HOSTS)
