// Requests to the server and its answers, over the Bokeh document.

const waiting = new Map();
let count = 0;

export const connected = new Promise((resolve) => {
  const look = () => {
    const found = window.Bokeh.documents[0];
    if (!found?.get_model_by_name("wire")) return setTimeout(look, 15);
    const wire = found.get_model_by_name("wire");
    wire.properties.response.change.connect(() => {
      const answer = JSON.parse(wire.response);
      const pending = waiting.get(answer.id);
      if ("progress" in answer) return pending?.progress?.(answer.progress);
      waiting.delete(answer.id);
      pending?.resolve(answer);
    });
    resolve(found);
  };
  look();
});

// The answer has `cancelled` if a later request took its place, and `problems` if it was refused.
export async function ask(action, fields = {}, progress = null) {
  const wire = (await connected).get_model_by_name("wire");
  const id = ++count;
  return new Promise((resolve) => {
    waiting.set(id, { resolve, progress });
    wire.request = JSON.stringify({ id, do: action, ...fields });
  });
}
