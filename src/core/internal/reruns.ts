// A wrapper's second run of its step is `@run2`. `Frame.suffix` keeps wrappers of one kind apart, but two of different
// kinds would give two runs one path and one key. Stored runs rely on the plain mark wherever only one of them uses it,
// so the first to use it keeps it, and the other adds a number: `@run2-1`.
import type { Frame, Mark } from "../kit/frame.ts"

/** By a frame that outlasts all attempts of the step: the kind of wrapper that has each plain mark. */
const ownersByFrame = new WeakMap<Frame, Map<string, string>>()

const hasSeveralKinds = ({ node }: Frame) => (node.wraps?.rerunKinds?.length ?? 0) > 1

const ownsPlainMark = (wrapper: Frame): boolean => {
  if (!hasSeveralKinds(wrapper.nearest((frame) => hasSeveralKinds(frame) || !frame.continuesParent)!)) return true
  const { place, plan } = wrapper
  const holder = place.repeater ?? place
  const owners = ownersByFrame.get(holder) ?? new Map<string, string>()
  ownersByFrame.set(holder, owners)
  const marked = wrapper.keyPath + wrapper.suffix("run")
  if (!owners.has(marked)) owners.set(marked, plan.kind)
  return owners.get(marked) === plan.kind
}

/** For a run after the first. */
export const rerunMark = (wrapper: Frame, run: number): Mark => {
  if (ownsPlainMark(wrapper)) return { text: wrapper.suffix(`run${run}`) }
  const number = wrapper.node.wraps!.rerunKinds!.indexOf(wrapper.plan.kind) + 1
  return { text: wrapper.suffix(`run${run}-${number}`) }
}
