// The program of the long-lived interpreter. Its first request sets it up, and each later one calls a method.
import * as Wire from "./wire.ts"

export interface Raised {
  readonly type: string
  readonly detail: string
  readonly traceback: string
  /** For an import that failed: the module that was not found. */
  readonly module: string | null
}

export type Answer =
  | { readonly kind: "value"; readonly value: unknown }
  | { readonly kind: "unsendable"; readonly detail: string }
  | ({ readonly kind: "raised" } & Raised)

export const program =
  Wire.source +
  String.raw`
import faulthandler, linecache, signal, textwrap, traceback, types
from collections.abc import Awaitable

LONGEST_ANSWER = 256 * 1024 * 1024
methods = {}
interruptible = False
loop = None

def on_interrupt(*_):
    # At most once in a call, so that its finally blocks can finish, and never between calls.
    global interruptible
    if interruptible:
        interruptible = False
        raise KeyboardInterrupt

def compiled(source, name, mode):
    linecache.cache[name] = (len(source), None, source.splitlines(True), name)
    return compile(source, name, mode)

def set_up(request):
    for path in request["paths"]:
        os.stat(path)
    sys.path[:0] = request["paths"]
    module = sys.modules["__setup__"] = types.ModuleType("__setup__")
    vars(module).update(request["globals"])
    exec(compiled(textwrap.dedent(request["setup"]), "<setup>", "exec"), vars(module))
    target = module
    if "object" in request:
        target = eval(compiled(request["object"].strip(), "<object>", "eval"), vars(module))
    for name in request["methods"]:
        methods[name] = getattr(target, name)
        if not callable(methods[name]):
            raise TypeError(f"{name} is not callable")

def wait_for(awaitable):
    global loop
    import asyncio
    loop = loop or asyncio.new_event_loop()
    task = asyncio.ensure_future(awaitable, loop=loop)
    try:
        return loop.run_until_complete(task)
    finally:
        # An interrupted task would otherwise carry on during the next call.
        if task.cancel():
            loop.run_until_complete(asyncio.wait([task]))

def call(request):
    name, args, keywords, wanted = request
    result = methods[name](*args, **keywords)
    if isinstance(result, Awaitable):
        result = wait_for(result)
    return result if wanted else None

def raised(error):
    kind = type(error)
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals is globals():
        frames = frames.tb_next
    try:
        detail = str(error)
    except Exception:
        detail = "<unprintable>"
    return {
        "kind": "raised",
        "type": ("" if kind.__module__ in ("builtins", "__setup__") else kind.__module__ + ".") + kind.__qualname__,
        "detail": detail,
        "traceback": "".join(traceback.format_exception(kind, error, frames)).rstrip(),
        "module": error.name if isinstance(error, ModuleNotFoundError) else None,
    }

def encode(result):
    try:
        line = stringify({"kind": "value", "value": pack(result)})
    except RecursionError:
        raise Unsendable("The value contains itself or is nested too deeply")
    if len(line) > LONGEST_ANSWER:
        raise Unsendable("The value takes more than 256 MiB as JSON")
    return line

def answer(handle, line):
    global interruptible
    try:
        try:
            interruptible = True
            return encode(handle(parse(line.decode())))
        finally:
            interruptible = False
            # Some libraries install a handler of their own.
            signal.signal(signal.SIGINT, on_interrupt)
    except Unsendable as error:
        return stringify({"kind": "unsendable", "detail": str(error)})
    except BaseException as error:
        return stringify(raised(error))

def serve():
    signal.signal(signal.SIGINT, on_interrupt)
    faulthandler.enable()
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    os.set_inheritable(3, False)
    requests, answers = open(3, "rb", closefd=False), open(3, "wb", closefd=False)
    handle = set_up
    for line in requests:
        answers.write(answer(handle, line).encode() + b"\n")
        answers.flush()
        handle = call

serve()
`
