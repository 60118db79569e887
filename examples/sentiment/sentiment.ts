import { Config, Effect, Layer, Schema } from "effect"
import { Workflow } from "effect-flows"
import { Python } from "effect-flows/python"
import { fileURLToPath } from "node:url"

const Scores = Schema.Struct({ neg: Schema.Finite, neu: Schema.Finite, pos: Schema.Finite, compound: Schema.Finite })

export const Vader = Python.make("vader", {
  packages: ["nltk"],
  setup: `
    from pathlib import Path
    from nltk.sentiment.vader import SentimentIntensityAnalyzer, VaderConstants

    class Analyzer(SentimentIntensityAnalyzer):
        """Reads the lexicon from a plain file, so that NLTK has no data to download."""

        def __init__(self, path):
            self.lexicon_file = Path(path).read_text(encoding="utf-8").strip()
            self.lexicon = self.make_lex_dict()
            self.constants = VaderConstants()
  `,
  object: "Analyzer(lexicon)",
  methods: { polarity_scores: { args: [Schema.String], returns: Scores } },
})

export const analyze = (text: string) => Vader.polarity_scores(text).pipe(Workflow.timeout("5 seconds"))

export const VaderLive = Layer.unwrap(
  Effect.gen(function* () {
    // A system package of NLTK belongs to the system's Python, which may not be the first on the path.
    const interpreter = yield* Config.String("PYTHON").pipe(Config.withDefault(["python3", "/usr/bin/python3"]))
    const lexicon = yield* Config.String("VADER_LEXICON").pipe(
      Config.withDefault(
        fileURLToPath(new URL("../../node_modules/vader-sentiment/vader_lexicon.txt", import.meta.url)),
      ),
    )
    return Python.layer(Vader, { interpreter, globals: { lexicon } })
  }),
)
