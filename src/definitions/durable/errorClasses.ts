// The errors that a definition's own steps can raise. Importing these loads none of the tasks.
import { SqlError } from "effect/sql/SqlError"
import { CircuitOpen } from "../../resilience/breaker/contract.ts"
import { RateLimitExceeded } from "../../resilience/limiter/contract.ts"
import { ScriptError } from "../../script/errors.ts"
import { FileError } from "../../tasks/files/errors.ts"
import { HttpRequestError, HttpResponseError, HttpStatusError } from "../../tasks/http/errors.ts"
import { ShellExitError, ShellOutputError, ShellStartError } from "../../tasks/shell/errors.ts"
import { InvalidDefinition } from "../format/problems.ts"
import { CannotStart, StepFailed } from "../internal/errors.ts"
import { TemplateError } from "../template/TemplateError.ts"

export const errorClasses = [
  CannotStart,
  CircuitOpen,
  FileError,
  HttpRequestError,
  HttpResponseError,
  HttpStatusError,
  InvalidDefinition,
  RateLimitExceeded,
  ScriptError,
  ShellExitError,
  ShellOutputError,
  ShellStartError,
  SqlError,
  StepFailed,
  TemplateError,
]
