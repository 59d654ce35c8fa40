"""Uses Cofferdam as a program that was written for E2B would. Prints the name of each step that has passed."""

import asyncio
import io
import os
from unittest import TestCase

from e2b import AsyncSandbox, CommandExitException, NotFoundException, Sandbox, SandboxQuery, TimeoutException

check = TestCase()
metadata = {"made by": "python & co=100%"}
sandbox = Sandbox.create(envs={"GREETING": "hello"}, metadata=metadata, timeout=120)
commands, files = sandbox.commands, sandbox.files

result = commands.run("echo $GREETING $WHO; pwd; echo é >&2", envs={"WHO": "you"})
check.assertEqual((result.stdout, result.stderr, result.exit_code), ("hello you\n/home/user\n", "é\n", 0))
with check.assertRaises(CommandExitException) as raised:
    commands.run("exit 3", cwd="/tmp")
check.assertEqual(raised.exception.exit_code, 3)
with check.assertRaises(TimeoutException):
    commands.run("sleep 60", timeout=0.3)
print("run")

head = commands.run("echo ready; head -n 1", background=True, stdin=True)
result = head.wait(on_stdout=lambda text: text == "ready\n" and commands.send_stdin(head.pid, "one\n"))
check.assertEqual(result.stdout, "ready\none\n")
print("stream and stdin")

started = commands.run("sleep 60", background=True)
started.disconnect()
check.assertIn((started.pid, ["-l", "-c", "sleep 60"]), [(info.pid, info.args) for info in commands.list()])
again = commands.connect(started.pid)
check.assertTrue(commands.kill(started.pid))
with check.assertRaises(CommandExitException):
    again.wait()
check.assertFalse(commands.kill(started.pid))
print("background, list and kill")

data = os.urandom(3_000_000)
check.assertEqual(files.write("notes/a.txt", "é\r\n").path, "/home/user/notes/a.txt")
files.write("whole", data)
files.write("streamed", io.BytesIO(data))
files.write_files([{"path": 'notes/deep/"b" \\é.txt', "data": "b"}, {"path": "/tmp/empty", "data": ""}])
check.assertTrue(files.read("whole", format="bytes") == data)
check.assertTrue(b"".join(files.read("streamed", format="stream")) == data)
check.assertEqual([files.read('notes/deep/"b" \\é.txt'), files.read("/tmp/empty")], ["b", ""])
with check.assertRaises(NotFoundException):
    files.read("missing")
print("read and write")

check.assertEqual([(entry.name, entry.type.value) for entry in files.list("notes")], [("a.txt", "file"), ("deep", "dir")])
check.assertEqual([files.make_dir("x/y"), files.make_dir("x/y")], [True, False])
check.assertEqual(files.rename("notes/a.txt", "x/y/z").size, 4)
check.assertEqual([files.exists("notes/a.txt"), files.exists("x/y/z")], [False, True])
files.remove("x")
check.assertFalse(files.exists("x"))
print("list, exists, mkdir, rename and remove")


async def through_the_async_client():
    connected = await AsyncSandbox.connect(sandbox.sandbox_id)
    return (await connected.commands.run("wc -c <whole")).stdout


check.assertEqual(asyncio.run(through_the_async_client()), "3000000\n")
found = Sandbox.list(query=SandboxQuery(metadata=metadata)).next_items()
check.assertEqual([(info.sandbox_id, info.metadata) for info in found], [(sandbox.sandbox_id, metadata)])
sandbox.set_timeout(3600)
info = sandbox.get_info()
check.assertGreaterEqual((info.end_at - info.started_at).total_seconds(), 3600)
print("connect, list and set timeout")

with check.assertRaisesRegex(Exception, "/pause is not supported"):
    sandbox.pause()
with check.assertRaisesRegex(Exception, "CreateWatcher is not supported"):
    files.watch_dir(".")
print("not supported")

check.assertTrue(sandbox.is_running())
check.assertEqual([sandbox.kill(), sandbox.kill(), sandbox.is_running()], [True, False, False])
with check.assertRaisesRegex(Exception, "It was removed"):
    commands.run("true")
with check.assertRaises(NotFoundException):
    Sandbox.connect(sandbox.sandbox_id)
print("kill")
