/** The chat page. It is a string, not a file, so that a bundle of the service needs nothing beside it. */
export const page = /* html */ `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Sentiment chat</title>
<link rel="icon" href="data:,">
<style>
  * { box-sizing: border-box }
  body { margin: 0; font: 16px/1.4 system-ui, sans-serif; color: #1c2330; background: #eef1f6 }
  main { display: flex; flex-direction: column; max-width: 36rem; height: 100dvh; margin: auto; background: white }
  header, form, #chat { padding: 1rem }
  header { border-bottom: 1px solid #d9dee7 }
  h1 { margin: 0; font-size: 1.2rem }
  p { margin: 0 }
  header p, small { color: #566074; font-size: 0.875rem }
  #chat { flex: 1; display: flex; flex-direction: column; gap: 0.5rem; overflow-y: auto }
  #chat p { max-width: 80%; padding: 0.5rem 0.9rem; border-radius: 1rem; white-space: pre-wrap; overflow-wrap: anywhere }
  .sent { align-self: end; color: white; background: #2456d6 }
  .reply { align-self: start; display: flex; align-items: center; gap: 0.6rem; background: #eef1f6 }
  .reply span { font-size: 1.6rem }
  form { display: flex; gap: 0.5rem; border-top: 1px solid #d9dee7 }
  input, button { padding: 0.6rem 1rem; font: inherit; border: 1px solid #8a93a6; border-radius: 1.5rem }
  input { flex: 1; min-width: 0 }
  button { color: white; background: #2456d6; border: 0; cursor: pointer }
</style>
<main>
  <header>
    <h1>Sentiment chat</h1>
    <p>Say something in English. NLTK's VADER scores its mood from -1 to 1.</p>
  </header>
  <div id="chat" role="log"></div>
  <form>
    <input aria-label="Message" placeholder="How was your day?" maxlength="1000" autocomplete="off" autofocus>
    <button>Send</button>
  </form>
</main>
<script type="module">
  const chat = document.querySelector("#chat")
  const input = document.querySelector("input")

  const element = (tag, textContent, className = "") =>
    Object.assign(document.createElement(tag), { textContent, className })

  const answer = async (text) => {
    const response = await fetch("/analyze?" + new URLSearchParams({ text }))
    if (!response.ok) throw new Error(response.statusText)
    const { compound } = await response.json()
    const [emoji, mood] = compound > 0.1 ? ["😊", "positive"] : compound < -0.1 ? ["😞", "negative"] : ["😐", "neutral"]
    return [emoji, mood + ", " + compound.toFixed(2)]
  }

  document.querySelector("form").addEventListener("submit", async (event) => {
    event.preventDefault()
    const text = input.value.trim()
    if (text === "") return
    input.value = ""
    // The reply takes its place now, so that answers stay in order however they arrive.
    const reply = element("p", "…", "reply")
    chat.append(element("p", text, "sent"), reply)
    chat.scrollTop = chat.scrollHeight
    const [emoji, note] = await answer(text).catch(() => ["⚠️", "No answer. Try again."])
    reply.replaceChildren(element("span", emoji), element("small", note))
    chat.scrollTop = chat.scrollHeight
  })
</script>
</html>
`
