#!/usr/bin/env node
import module from "node:module"

// Most of a short run is spent compiling modules. Node 20 has no such cache.
module.enableCompileCache?.()
await import("./lifetime.ts")
