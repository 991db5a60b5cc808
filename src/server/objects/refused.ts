import { TidemarkError } from "../../api/errors.ts";

/** A method has done what no transaction can keep. The call fails with this cause, even if the method catches it. */
export class Refused extends TidemarkError {
  constructor(cause: string, code: "invalid_request" | "too_large" = "invalid_request") {
    super(code, cause);
  }
}
