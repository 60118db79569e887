import manifest from "../package.json" with { type: "json" }

/** What users import, and the source file behind each. */
export const entryPoints = Object.entries(manifest.exports).flatMap(([path, target]) =>
  typeof target === "object" && "default" in target
    ? [
        {
          specifier: manifest.name + path.slice(1),
          source: target.default.replace("./dist/", "src/").replace(/js$/, "ts"),
        },
      ]
    : [],
)
