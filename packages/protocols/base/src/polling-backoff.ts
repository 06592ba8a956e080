// Waking a sleeping thread costs several times what a whole exchange with a polling one does. This
// many empty turns of the event loop take about as long as a few such wakes.
const FULL_SPELL = 100;
const MAX_SKIPS = 255;

/**
 * Decides how long to poll. Polling is wasted when answers are slow, and harmful when the other
 * thread is waiting for this core, so each spell that finds nothing makes the next one rarer.
 */
export class PollingBackoff {
  /** How many empty polls the present spell allows. */
  polls = FULL_SPELL;
  #skipsAfterFailure = 0;
  #skipsLeft = 0;

  beginSpell(): void {
    this.polls = this.#skipsLeft > 0 ? 1 : FULL_SPELL;
    if (this.#skipsLeft > 0) this.#skipsLeft--;
  }

  /** Ends the present spell after one more poll, and learns nothing from it. */
  cutShort(): void {
    this.polls = 1;
  }

  /** Traffic came that would otherwise have needed a wake. */
  paidOff(): void {
    this.#skipsAfterFailure -= Math.ceil(this.#skipsAfterFailure / 8);
  }

  ranOut(): void {
    if (this.polls < FULL_SPELL) return;
    this.#skipsLeft = this.#skipsAfterFailure;
    this.#skipsAfterFailure = Math.min(2 * this.#skipsAfterFailure + 1, MAX_SKIPS);
  }
}
