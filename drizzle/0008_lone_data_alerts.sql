DROP INDEX "alerts_ongoing";--> statement-breakpoint
ALTER TABLE "alerts" ADD COLUMN "data_id" text;--> statement-breakpoint
CREATE UNIQUE INDEX "alerts_ongoing" ON "alerts" USING btree (coalesce("app_id", "data_id", ''),"kind") WHERE "alerts"."ended_at" is null;