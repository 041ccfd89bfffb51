<template>
  <div class="evosim">
    <p v-if="crash" class="failure" role="alert">{{ crash }}</p>
    <p v-else-if="!view || !panel" class="quiet">Founding the population…</p>
    <template v-else>
      <header>
        <h1>{{ view.name }}</h1>
        <div class="buttons">
          <button class="main" :disabled="!view.can_play" @click="order({ do: view.action === 'Pause' ? 'pause' : 'play' })">{{ view.action }}</button>
          <button :disabled="!view.can_play" @click="order({ do: 'step', years: 1 })">+1 year</button>
          <button :disabled="!view.can_play" @click="order({ do: 'step', years: 100 })">+100 years</button>
          <button :class="{ wanted: view.waiting.length }" title="Begin again, in the same weather" @click="order({ do: 'reset' })">Reset</button>
          <button title="Begin again, in new weather" @click="order({ do: 'next replicate' })">Next replicate</button>
          <select aria-label="Speed" @change="order({ do: 'speed', speed: Number($event.target.value) })">
            <option v-for="speed in view.speeds" :key="speed" :value="speed" :selected="speed === view.speed">{{ speed.toLocaleString("en") }} {{ speed > 1 ? "years" : "year" }} a second</option>
          </select>
        </div>
        <p class="status">{{ view.status }}</p>
      </header>

      <aside>
        <details v-for="(section, place) in panel.sections" :key="section.title" :open="place < 8">
          <summary>{{ section.title }}</summary>
          <div v-for="control in section.controls" :key="control.key" class="control" :class="{ changed: control.is_changed }" :title="control.key">
            <label>
              <span>{{ control.label }}</span>
              <input type="text" inputmode="decimal" :value="text(control)" @input="edit(control, $event.target.value)" @change="submit(control, $event.target.value)">
            </label>
            <input type="range" min="0" :max="control.stops.length - 1" :value="position(control)" :aria-label="control.label" :aria-valuetext="text(control)" @input="edit(control, control.stops[$event.target.value])" @change="submit(control, control.stops[$event.target.value])">
            <p v-if="control.refusal" class="failure" role="alert">{{ control.refusal }}</p>
            <p v-if="control.meaning" class="quiet">{{ control.meaning }}</p>
          </div>
        </details>
        <button :disabled="!panel.is_changed" @click="order({ do: 'restore' })">Restore the scenario's values</button>
      </aside>

      <main>
        <p v-if="view.failure" class="banner failure" role="alert">{{ view.failure }}</p>
        <p v-else-if="view.waiting.length" class="banner waiting">Reset to apply: {{ view.waiting.join("; ") }}.</p>
        <p class="quiet">{{ view.comment }} {{ view.about }} {{ view.replicate }}.</p>
        <p v-if="view.changes.length" class="changes">Changed from the scenario: {{ view.changes.join("; ") }}.</p>
        <p class="theory">{{ view.theory.join(" ") }}</p>
        <p v-if="view.events.length" class="events">{{ view.events.join(" ") }}</p>
        <p v-for="note in view.notes" :key="note" class="note">{{ note }}</p>
        <div class="figures">
          <figure v-for="(picture, place) in view.pictures" :key="place" :class="{ wide: picture.is_wide }">
            <figcaption><strong>{{ picture.title }}.</strong> {{ picture.caption }}</figcaption>
            <img :src="picture.source" :alt="picture.title">
          </figure>
        </div>
        <table>
          <thead><tr><th v-for="name in view.header" :key="name">{{ name }}</th></tr></thead>
          <tbody>
            <tr v-for="(row, place) in view.rows" :key="place"><td v-for="(cell, column) in row" :key="column">{{ cell }}</td></tr>
          </tbody>
        </table>
      </main>
    </template>
  </div>
</template>

<script>
module.exports = {
  // What is being typed or dragged, by key. It is shown until the server has answered it.
  data: () => ({ edits: {}, serial: 0 }),
  watch: {
    view() {
      this.send({ do: "seen" });
    },
  },
  methods: {
    order(command) {
      this.send({ ...command, serial: ++this.serial });
    },
    edit(control, text) {
      // An edit that ends where it began is never submitted, so it must not be kept.
      const serial = text === control.text ? 0 : Infinity;
      this.edits = { ...this.edits, [control.key]: { text, serial } };
    },
    submit(control, text) {
      this.order({ do: "set", key: control.key, text });
      this.edits = { ...this.edits, [control.key]: { text, serial: this.serial } };
    },
    text(control) {
      const edit = this.edits[control.key];
      return edit && edit.serial > this.panel.answered ? edit.text : control.text;
    },
    position(control) {
      const place = control.stops.indexOf(this.text(control));
      return place < 0 ? control.stops.indexOf(control.text) : place;
    },
  },
};
</script>

<style id="evosim">
.evosim { display: grid; grid-template: "header header" auto "aside main" 1fr / 21rem minmax(0, 1fr); height: 100vh; font: 16px/1.4 system-ui, sans-serif; color: #222; background: #fff; overflow-wrap: anywhere; }
.evosim > p { grid-column: 1 / -1; padding: 1rem; }
.evosim p { margin: 0 0 0.3rem !important; }
.evosim header { grid-area: header; display: flex; flex-wrap: wrap; gap: 0.3rem 1.5rem; align-items: center; padding: 0.5rem 1rem; border-bottom: 1px solid #ccc; background: #f5f5f5; }
.evosim h1 { font-size: 1.3rem; }
.evosim header p { margin: 0 !important; }
.evosim .banner { position: sticky; top: 0; padding: 0.4rem 0.8rem; border: 1px solid; border-radius: 4px; background: #fff6e3; }
.evosim .status { flex-basis: 100%; font-weight: 600; font-variant-numeric: tabular-nums; }
.evosim .buttons { display: flex; flex-wrap: wrap; gap: 0.4rem; }
.evosim button, .evosim select, .evosim input[type="text"] { border: 1px solid #888; border-radius: 4px; background: #fff; padding: 0.3rem 0.7rem; }
.evosim select { appearance: auto; }
.evosim button:disabled { opacity: 0.45; }
.evosim button.main { min-width: 5rem; background: #0072b2; border-color: #0072b2; color: #fff; }
.evosim button.wanted { background: #ffe2a8; }
.evosim :focus-visible { outline: 2px solid #0072b2; }
.evosim aside { grid-area: aside; overflow-y: auto; padding: 0.5rem 1rem 1rem; border-right: 1px solid #ccc; }
.evosim summary { font-weight: 600; cursor: pointer; padding: 0.4rem 0; }
.evosim .control { margin-bottom: 0.6rem; }
.evosim .control label { display: flex; gap: 0.5rem; justify-content: space-between; align-items: center; font-size: 0.93rem; }
.evosim .control input[type="text"] { flex: none; width: 6.5rem; padding: 0.1rem 0.4rem; text-align: right; }
.evosim .control.changed input[type="text"] { background: #ffe2a8; }
.evosim .control input[type="range"] { display: block; width: 100%; accent-color: #0072b2; }
.evosim main { grid-area: main; overflow-y: auto; padding: 0.6rem 1.2rem 2rem; }
.evosim main > * { max-width: 75rem; }
.evosim .quiet { color: #555; font-size: 0.85rem; }
.evosim .theory { font-size: 1.1rem; font-weight: 600; }
.evosim .note, .evosim .waiting, .evosim .changes { color: #6b4500; }
.evosim .failure { color: #a83200; }
.evosim .figures { display: grid; grid-template-columns: 1fr 1fr; gap: 0.6rem 1rem; margin: 0.6rem 0; }
.evosim figure.wide { grid-column: 1 / -1; }
.evosim figcaption { font-size: 0.9rem; }
.evosim strong { font-weight: 600; }
.evosim img { display: block; width: 100%; }
.evosim table { display: block; overflow-x: auto; overflow-wrap: normal; border-collapse: collapse; font-variant-numeric: tabular-nums; }
.evosim th, .evosim td { text-align: left; padding: 0.15rem min(1.5rem, 2vw) 0.15rem 0; border-bottom: 1px solid #ddd; }
@media (max-width: 800px) {
  .evosim { grid-template: "header" "main" "aside" / minmax(0, 1fr); height: auto; }
  .evosim .figures { grid-template-columns: 1fr; }
}
</style>
