// test.items[0] is the practice. The state is stored after every change, for a reload to find.
const element = (id) => document.getElementById(id);
const filled = (text, values) => text.replace(/\{(\w+)\}/g, (_, name) => values[name]);
const storageKey = `listening-${test.test}-${test.listener}`;
const sound = element("sound");
const typed = element("typed"); // null in a forced choice
const untouched = () => ({ answer: "", plays: 0, heard: false });

let state = recalled() ?? { started: false, done: [], current: untouched() };
let mayBeEmpty = false;

function recalled() {
  try {
    const stored = JSON.parse(localStorage.getItem(storageKey));
    return Array.isArray(stored.done) && stored.current ? stored : null;
  } catch {
    return null;
  }
}

function remember() {
  try {
    localStorage.setItem(storageKey, JSON.stringify(state));
  } catch {
    element("no-memory").hidden = false;
  }
}

const isAsking = () => state.started && state.done.length < test.items.length;

function tell(message) {
  element("message").textContent = message;
}

function show() {
  element("welcome").hidden = state.started;
  element("question").hidden = !isAsking();
  element("end").hidden = !state.started || isAsking();
  element("saved").textContent = "";
  if (isAsking()) {
    showQuestion(state.done.length);
  } else {
    sound.pause();
    element(state.started ? "save" : "start").focus();
  }
}

function showQuestion(number) {
  const item = test.items[number];
  const count = test.items.length - 1;
  element("place").textContent = number ? filled(words.progress, { number, count }) : words.practice;
  element("progress").value = Math.max(number - 1, 0);
  element("practice-hint").hidden = number > 0;
  element("save-so-far").hidden = number < 2;
  element("play-label").textContent = words.play;
  tell("");
  mayBeEmpty = false;
  sound.src = `data:audio/flac;base64,${item.sound}`;
  if (typed) {
    typed.value = state.current.answer;
  } else {
    element("options").replaceChildren(...item.options.map(option));
  }
  focusAnswer();
}

function option(text, index) {
  const label = document.createElement("label");
  const radio = Object.assign(document.createElement("input"), {
    type: "radio",
    name: "option",
    value: index,
    checked: text === state.current.answer,
  });
  const key = Object.assign(document.createElement("kbd"), { textContent: index + 1 });
  label.append(radio, key, text);
  return label;
}

function focusAnswer() {
  (typed ?? document.querySelector("input:checked") ?? document.querySelector("input")).focus();
}

function play() {
  sound.currentTime = 0;
  state.current.plays += 1;
  remember();
  // A clip that is broken off by the next one also rejects, and that is no fault.
  sound.play().catch((error) => error.name === "NotSupportedError" && tell(words.cannot_play));
}

function next() {
  const { answer, plays, heard } = state.current;
  if (!heard) {
    tell(words.play_first);
  } else if (!answer.trim() && !(typed && mayBeEmpty)) {
    tell(typed ? words.confirm_empty : words.choose_one);
    mayBeEmpty = true;
  } else {
    state.done.push({ answer, plays });
    state.current = untouched();
    advance();
  }
}

function advance() {
  remember();
  show();
  if (isAsking()) play();
}

function save() {
  const content = {
    format_version: test.format_version,
    test: test.test,
    listener: test.listener,
    answers: state.done.slice(1).map((done, index) => ({ clip: index + 1, ...done })),
  };
  const file = new Blob([JSON.stringify(content, null, 2)], { type: "application/json" });
  const link = document.createElement("a");
  Object.assign(link, { href: URL.createObjectURL(file), download: test.file }).click();
  element("saved").textContent = filled(words.saved, test);
}

element("start").onclick = () => {
  state.started = true;
  advance();
};
element("play").onclick = () => {
  play();
  focusAnswer();
};
element("save").onclick = element("save-so-far").onclick = save;
element("question").onsubmit = (event) => {
  event.preventDefault();
  next();
};
element("question").oninput = ({ target }) => {
  const { options } = test.items[state.done.length];
  state.current.answer = typed ? typed.value : options[target.value];
  mayBeEmpty = false;
  tell("");
  remember();
};
sound.onplaying = () => (element("play-label").textContent = words.playing);
sound.onerror = () => tell(words.cannot_play);
sound.onended = () => {
  element("play-label").textContent = words.play;
  if (!state.current.heard) tell("");
  state.current.heard = true;
  remember();
};
document.onkeydown = (event) => {
  // A key that is held down must not answer clip after clip.
  if (event.repeat && event.key === "Enter") event.preventDefault();
  if (!isAsking() || event.repeat || event.isComposing) return;
  if (event.key === "Escape") {
    event.preventDefault();
    play();
  }
  // By the key's place, as the digits of a French keyboard need Shift.
  const digit = /^(?:Digit|Numpad)([1-9])$/.exec(event.code)?.[1];
  const radio = document.querySelectorAll("input[type=radio]")[digit - 1];
  if (radio && !(event.ctrlKey || event.metaKey || event.altKey)) {
    event.preventDefault();
    radio.focus();
    radio.click();
  }
};
// The page may be open in two tabs. Each follows the other, or it would undo its answers.
window.onstorage = ({ key }) => {
  if (key !== storageKey) return;
  state = recalled() ?? state;
  show();
};

remember();
show();
