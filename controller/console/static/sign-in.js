// Asks for the API's token.

import { token } from "./api.js";
import { byId } from "./dom.js";

/** Resolves once a token has been given. `refusal` is shown if one was tried before. */
export function askForToken(refusal) {
  const [dialog, field, error] = ["token-dialog", "token", "token-error"].map(byId);
  error.hidden = !token.get();
  error.textContent = refusal;
  token.forget();
  dialog.showModal();
  // Nothing works without a token, so Escape does not dismiss this.
  dialog.onclose = () => token.get() || dialog.showModal();
  return new Promise((resolve) => {
    byId("token-form").onsubmit = (event) => {
      event.preventDefault();
      token.set(field.value.trim());
      field.value = "";
      dialog.close();
      resolve();
    };
  });
}

export function offerSignOut() {
  byId("sign-out").hidden = !token.get();
  byId("sign-out").onclick = () => {
    token.forget();
    location.reload();
  };
}
