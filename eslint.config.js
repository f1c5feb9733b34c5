import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["**/vendor/", "bin/", "dist/", "data/"] },
  js.configs.recommended,
  { languageOptions: { globals: globals.browser } },
  { files: ["**/*.cjs", "examples/node/*.js"], languageOptions: { globals: globals.node } },
];
