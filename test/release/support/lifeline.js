// A server has a process group of its own, which Ctrl-C does not reach. So it ends itself when its test has gone.
process.stdin.on("end", () => process.kill(-process.pid, "SIGKILL")).resume();
