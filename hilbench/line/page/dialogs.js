// The two dialogs: lot, operator and step; and voiding the last unit.
// Only a button sends one. Enter does not, since a scanner presses it after each scan.
const $ = (id) => document.getElementById(id);

export const dialogIsOpen = () => Boolean(document.querySelector("dialog[open]"));

function show(id, values, send) {
  const dialog = $(id);
  const fields = dialog.querySelector("form").elements;
  for (const [name, value] of Object.entries(values)) fields[name].value = value;
  fields.cancel.onclick = () => dialog.close();
  fields.send.onclick = () => {
    if (!fields.send.form.reportValidity()) return;
    send(Object.fromEntries(new FormData(fields.send.form)));
    dialog.close();
  };
  dialog.onclose = () => $("scan").focus();
  dialog.showModal();
  dialog.querySelector("input").select();
}

export function changeSettings({ lot, operator, step }, post) {
  const before = { lot, operator, step };
  show("settings", before, (now) => {
    const changed = Object.entries(now).filter(([name, value]) => value !== before[name]);
    if (changed.length) post("settings", Object.fromEntries(changed));
  });
}

// The runs are fixed now, since a handler may test more units while the dialog is open.
export function voidLastUnit({ last, operator }, title, post) {
  $("void_what").textContent = title;
  show("void", { why: "", by: operator }, (now) => post("void", { ...now, run_ids: last.run_ids }));
}
