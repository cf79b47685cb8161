// Offers to copy the citation. Without this script, one click on the citation selects all of it.

const [citation, button, outcome] = ["citation", "copy", "copied"].map((id) => document.getElementById(id));

button.hidden = false;
button.addEventListener("click", async () => {
  try {
    await navigator.clipboard.writeText(citation.textContent);
    outcome.textContent = "Copied.";
  } catch {
    // Browsers give the clipboard only to pages on HTTPS or loopback.
    getSelection().selectAllChildren(citation);
    outcome.textContent = "Selected. Copy it with your keyboard or menu.";
  }
});
